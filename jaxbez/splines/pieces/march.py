"""Walk along all runs in lockstep, taking the longest window that fits each time."""

from typing import NamedTuple, Protocol

import numpy as np

from jaxbez.splines.pieces.fit import Fitter, Form
from jaxbez.splines.pieces.runs import Runs, Windows
from jaxbez.splines.pieces.spans import Refusal, spread

# A trial aims at the first share of the tolerance, and its window is taken if it uses the second.
# Error grows as a high power of length, so that gives away 3% of length for half the trials.
AIMED_SHARE, SUFFICIENT_SHARE = 0.88, 0.7

# A window that fits is also taken if it has this share of the length of one that does not, or after
# this many trials: where the error jumps about, more trials would gain little.
CLOSE_LENGTHS, MAX_TRIALS = 0.94, 6

# A window takes all that is left of a run or at most this share, so no sliver is left over.
MAX_SHARE = 0.8

# After this many windows, the rest of a run is split among walks that go on side by side. That
# bounds the rounds of the host loop, for about one more piece in sixty.
WINDOWS_PER_WALK, MAX_WALKS = 32, 64

# A window this short in its run's parameter is lost in rounding.
MIN_LENGTH = 1e-15


class Tries(Protocol):
    """What the march needs of a `Fitter`."""

    @property
    def runs(self) -> Runs: ...

    @property
    def form(self) -> Form: ...

    def trial(self, windows: Windows, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class Fitted(NamedTuple):
    """Windows that fit, in no order, with their pieces and proven errors. Windows are last."""

    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    pieces: np.ndarray
    error: np.ndarray

    @classmethod
    def join(cls, parts: list["Fitted"]) -> "Fitted":
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def pick(self, which: np.ndarray) -> "Fitted":
        return Fitted(*(field[..., which] for field in self))


def cover(fitter: Fitter, todo: Windows, tolerance: np.ndarray, max_pieces: int) -> list[Fitted]:
    """Cover `todo` within `tolerance`, which has a value for each run, or raise `Refusal`."""
    if not len(todo.run):
        return []
    whole, works = _as_single(fitter, todo, tolerance)
    if works.all():
        return [whole]
    found = Fitted.join(march(fitter, todo.pick(~works), tolerance, max_pieces))
    # Where the form has several pieces, one may do for a run's last window, which is often short.
    last = (found.stop == 1) & (found.start > 0)
    if fitter.form.pieces == 1 or not last.any():
        return [whole, found]
    ends, works = _as_single(fitter, Windows(*found[:3]).pick(last), tolerance)
    last[last] = works
    return [whole, ends, found.pick(~last)]


def _as_single(fitter: Fitter, todo: Windows, tolerance: np.ndarray) -> tuple[Fitted, np.ndarray]:
    pieces, error = fitter.single_pieces(todo)
    works = error <= tolerance[todo.run]
    return Fitted(*todo, pieces, error).pick(works), works


def march(fitter: Tries, todo: Windows, tolerance: np.ndarray, max_pieces: int) -> list[Fitted]:
    """Cover `todo` with windows that fit, each about as long as it can be."""
    curve, each = fitter.runs.curve, fitter.form.pieces
    used = np.zeros(curve[-1] + 1)
    found: list[Fitted] = []
    stack = [(todo, todo.stop - todo.start)]
    alone_above = max_pieces / 2
    while stack:
        todo, length = stack.pop()
        needs = np.bincount(curve[todo.run], (todo.stop - todo.start) / length * each, len(used))
        worst = curve[todo.run] == needs.argmax()
        if needs.max() > alone_above and not worst.all():
            # The curve that seems to need most pieces goes first, alone, so a refusal comes soon.
            alone_above = 2 * needs.max()
            stack += [(todo.pick(part), length[part]) for part in (~worst, worst)]
            continue
        todo, length = _split_long(todo, length)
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


def _split_long(todo: Windows, length: np.ndarray) -> tuple[Windows, np.ndarray]:
    """Split what is to do where it holds several times WINDOWS_PER_WALK windows of `length`."""
    rest = todo.stop - todo.start
    most = max(MAX_WALKS // int(np.bincount(todo.run).max()), 4)
    parts = np.clip(rest / length // WINDOWS_PER_WALK, 1, most).astype(int)
    parent, place = spread(parts)
    start = todo.start[parent] + rest[parent] * place / parts[parent]
    stop = np.where(place + 1 == parts[parent], todo.stop[parent], np.roll(start, -1))
    return Windows(todo.run[parent], start, stop), length[parent]


def _walk(
    fitter: Tries, todo: Windows, length: np.ndarray, tolerance: np.ndarray
) -> tuple[Fitted, Windows, np.ndarray]:
    """Take windows from the start of each of `todo`: those, what is left, and the next lengths."""
    run, at, end = todo.run, todo.start.copy(), todo.stop
    count, form = len(run), fitter.form
    length, limit = length.copy(), tolerance[run]
    # From the present place: the longest window that fits, and the shortest that does not.
    fits, fits_stop, fits_error = np.zeros((3, count))
    fails, fails_error = np.full((2, count), np.inf)
    trials, taken = np.zeros((2, count), int)
    best = np.empty((form.pieces, form.degree + 1, fitter.runs.spans.points.shape[1], count))
    found, live, power = [], np.arange(count), form.power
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
        aim = AIMED_SHARE * limit[live]
        length[live] = _next_length(low, fits_error[live], high, fails_error[live], aim, power)
        # A window that could end the run is always worth one more trial.
        may_finish = (length[live] > MAX_SHARE * rest) & (high > rest)
        capped = (low >= MAX_SHARE * rest) & (high <= rest)
        enough = (fits_error[live] >= SUFFICIENT_SHARE * limit[live]) | (trials[live] >= MAX_TRIALS)
        enough = (enough & ~may_finish) | capped | (low >= CLOSE_LENGTHS * high)
        done = live[(low > 0) & (enough | (whole & passed))]

        found.append(
            Fitted(run[done], at[done], fits_stop[done], best[..., done], fits_error[done])
        )
        length[done] = fits[done] * _growth(
            fits_error[done], AIMED_SHARE * limit[done], power
        ).clip(0, 2)
        at[done], fits[done], fails[done], trials[done] = fits_stop[done], 0, np.inf, 0
        taken[done] += 1
        live = live[(at[live] < end[live]) & (taken[live] < WINDOWS_PER_WALK)]
    left = at < end
    return Fitted.join(found), Windows(run, at, end).pick(left), length[left]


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
