"""Walk along all runs in lockstep, taking the longest window that fits each time."""

from typing import NamedTuple, SupportsInt

import numpy as np

from jaxbez.splines.pieces.chains import spread
from jaxbez.splines.pieces.trial import Fitter, Windows

# A trial aims at this share of the tolerance, and ends the search once it uses GOOD_ENOUGH of it.
# Error grows as a high power of length, so that gives away 3% of length for half the trials.
AIM, GOOD_ENOUGH = 0.88, 0.7

# The search also ends when a window that fits is this near to one that does not, or after this
# many trials: where the error jumps about, more trials would gain little.
NARROW, MAX_TRIALS = 0.94, 6

# A window takes all that is left of a run or at most this share, so no sliver is left over.
MAX_SHARE = 0.8

# After this many windows, the rest of a run is shared among up to FAN_OUT walkers. That bounds
# the rounds of the host loop, for about one more piece in sixty.
STRIDE, FAN_OUT = 32, 64

# A window this short in its run's parameter is lost in rounding.
MIN_LENGTH = 1e-15


class Found(NamedTuple):
    """Windows that fit, in no order, with their pieces (batch last) and bounds."""

    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    pieces: np.ndarray
    error: np.ndarray

    @classmethod
    def join(cls, parts: list["Found"]) -> "Found":
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def pick(self, which: np.ndarray) -> "Found":
        return Found(*(field[..., which] for field in self))


class Refusal(ValueError):
    """Why one curve cannot be done. Callers that know it by another number or name say so."""

    def __init__(self, curve: SupportsInt, reason: str) -> None:
        super().__init__(curve, reason)
        self.curve, self.reason = int(curve), reason

    def __str__(self) -> str:
        return f"curve {self.curve} {self.reason}"


def cover(fitter: Fitter, todo: Windows, tolerance: np.ndarray, max_pieces: int) -> list[Found]:
    """Cover `todo` with windows that fit within `tolerance`, which has a value for each run."""
    curve, each = fitter.runs.curve, fitter.form.pieces
    used = np.zeros(curve[-1] + 1)
    found: list[Found] = []
    stack = [(todo, todo.stop - todo.start)]
    suspect = max_pieces / 2
    while stack:
        todo, length = stack.pop()
        needs = np.bincount(curve[todo.run], (todo.stop - todo.start) / length * each, len(used))
        worst = curve[todo.run] == needs.argmax()
        if needs.max() > suspect and not worst.all():
            # The likeliest to pass the limit goes first and alone, so that refusal is quick.
            suspect = 2 * needs.max()
            stack += [(todo.pick(part), length[part]) for part in (~worst, worst)]
            continue
        todo, length = _fan_out(todo, length)
        batch, todo, length = _walk(fitter, todo, length, tolerance)
        np.add.at(used, curve[batch.run], each)
        if used.max() > max_pieces:
            raise Refusal(
                used.argmax(),
                f"needs more than {max_pieces:,} pieces; use a larger tolerance or a higher degree",
            )
        found.append(batch)
        if len(length):
            stack.append((todo, length))
    return found


def _fan_out(todo: Windows, length: np.ndarray) -> tuple[Windows, np.ndarray]:
    """Split stretches that look longer than STRIDE windows of `length`."""
    rest = todo.stop - todo.start
    most = max(FAN_OUT // int(np.bincount(todo.run).max()), 4)
    parts = np.clip(rest / length // STRIDE, 1, most).astype(int)
    parent, place = spread(parts)
    start = todo.start[parent] + rest[parent] * place / parts[parent]
    stop = np.where(place + 1 == parts[parent], todo.stop[parent], np.roll(start, -1))
    return Windows(todo.run[parent], start, stop), length[parent]


def _walk(
    fitter: Fitter, todo: Windows, length: np.ndarray, tolerance: np.ndarray
) -> tuple[Found, Windows, np.ndarray]:
    """Take up to STRIDE windows of each stretch; return them, what is left, and next lengths."""
    run, at, end = todo.run, todo.start.copy(), todo.stop
    count, form = len(run), fitter.form
    length, limit = length.copy(), tolerance[run]
    fits, fits_stop, fits_error = np.zeros((3, count))
    fails, fails_error = np.full((2, count), np.inf)
    trials, taken = np.zeros((2, count), int)
    best = np.empty((form.pieces, form.degree + 1, fitter.runs.chains.points.shape[1], count))
    power = form.degree + (2.0 if form.degree > 1 else 1.0)
    found, live = [], np.arange(count)
    while len(live):
        rest = end[live] - at[live]
        whole = (length[live] > MAX_SHARE * rest) & (fails[live] > rest)
        tried = np.where(whole, rest, np.minimum(length[live], MAX_SHARE * rest))
        if tried.min() < MIN_LENGTH:
            curve = fitter.runs.curve[run[live[tried.argmin()]]]
            raise Refusal(curve, "has a place where no piece fits; use a larger tolerance")
        stop = np.where(whole, end[live], at[live] + tried)
        pieces, error = fitter.trial(Windows(run[live], at[live], stop), limit[live])
        passed = error <= limit[live]
        good, bad = live[passed], live[~passed]
        fits[good], fits_stop[good], fits_error[good] = tried[passed], stop[passed], error[passed]
        best[..., good] = pieces[..., passed]
        fails[bad], fails_error[bad] = tried[~passed], error[~passed]
        trials[live] += 1

        low, high = fits[live], fails[live]
        aim = AIM * limit[live]
        length[live] = _next_length(low, fits_error[live], high, fails_error[live], aim, power)
        # A window that could end the run is always worth one more trial.
        may_finish = (length[live] > MAX_SHARE * rest) & (high > rest)
        capped = (low >= MAX_SHARE * rest) & (high <= rest)
        enough = (fits_error[live] >= GOOD_ENOUGH * limit[live]) | (trials[live] >= MAX_TRIALS)
        enough = (enough & ~may_finish) | capped | (low >= NARROW * high)
        done = live[(low > 0) & (enough | (whole & passed))]

        found.append(Found(run[done], at[done], fits_stop[done], best[..., done], fits_error[done]))
        length[done] = fits[done] * _growth(fits_error[done], AIM * limit[done], power).clip(0, 2)
        at[done], fits[done], fails[done], trials[done] = fits_stop[done], 0, np.inf, 0
        taken[done] += 1
        live = live[(at[live] < end[live]) & (taken[live] < STRIDE)]
    left = at < end
    return Found.join(found), Windows(run, at, end).pick(left), length[left]


def _growth(error: np.ndarray, aim: np.ndarray, power: float | np.ndarray) -> np.ndarray:
    """The factor on a length that takes its error to `aim`, if error goes as length**power."""
    return np.clip((aim / np.maximum(error, aim * 1e-100)) ** (1 / power), 1 / 16, 4)


def _next_length(
    low: np.ndarray,
    low_error: np.ndarray,
    high: np.ndarray,
    high_error: np.ndarray,
    aim: np.ndarray,
    power: float,
) -> np.ndarray:
    """The length to try, from the longest that fits (or 0) and the shortest that fails (or ∞)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.log(aim / low_error) / np.log(high_error / low_error)
        between = low * (high / low) ** np.nan_to_num(share, nan=0.5).clip(0.15, 0.85)
    longer = low * _growth(low_error, aim, power).clip(1.01)
    shorter = high * _growth(high_error, aim, power).clip(0, 0.97)
    return np.where(low == 0, shorter, np.where(np.isinf(high), longer, between))
