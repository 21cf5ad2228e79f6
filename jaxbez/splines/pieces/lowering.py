"""Keep a source's own spans, each lowered to one piece, where that takes fewer than the search.

That is so for spans that are of the target degree already, exactly or nearly. The search would end
its windows beside their knots, not on them, and pay many pieces for each miss.
"""

from functools import cache

import numpy as np

from jaxbez.arrays.sums import dot
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.shape.template import chebyshev_nodes
from jaxbez.splines.pieces.bound import NODES_PER_DEGREE, largest_value
from jaxbez.splines.pieces.fit import Fitter, Form
from jaxbez.splines.pieces.march import Fitted, cover
from jaxbez.splines.pieces.runs import STOP_SPEED, Runs, Windows, start_tangent
from jaxbez.splines.pieces.spans import Refusal, allowed_rounding, extent, norm, start_derivatives

# Where a span is first compared with its piece. Ordinary spans fail here, at next to no cost.
FIRST_SAMPLES = np.array([0.21, 0.47, 0.83])

# Pieces are moved to make a join only if the source misses it by at most this many tolerances. More
# would move the pieces on either side out of the tolerance, and their neighbours too.
MAX_RESIDUAL = 2

# Times that the joins are solved again without the spans that failed. After that, such a span takes
# its whole sequence with it.
RETRIES = 3

# Keeps the joins' equations solvable where spans differ in width by many orders. What it lets them
# miss is checked afterwards.
REGULARISATION = 1e-24


def fewest_pieces(
    fitter: Fitter, tolerance: np.ndarray, noise: np.ndarray, exact: np.ndarray, max_pieces: int
) -> list[Fitted]:
    """Cover each run by the search, or by lowered spans with the search between; may refuse.

    Each run has a `tolerance`, and `noise` in its coordinates. Those marked `exact` are single
    spans of the target degree, on which no search could improve.
    """
    runs, count, owner = fitter.runs, len(tolerance), fitter.runs.run
    near = near_degree(runs.spans.points, fitter.form, tolerance[owner])
    lowerable = np.bincount(owner, near, count)
    whole = Windows(np.arange(count), np.zeros(count), np.ones(count))

    # A curve that the search refuses is refused only if its own spans do no better.
    refusals: dict[int, Refusal] = {}
    while True:
        skipped = exact | np.isin(runs.curve, list(refusals))
        try:
            found = cover(fitter, whole.pick(~skipped), tolerance, max_pieces)
            break
        except Refusal as refusal:
            if not lowerable[runs.curve == refusal.curve].any():
                raise
            refusals[refusal.curve] = refusal

    counts = np.where(skipped, np.inf, _counts(found, count))
    least = lowerable + (lowerable < np.bincount(owner))
    tried = skipped | ((lowerable > 0) & (least < counts))
    while tried.any():
        lowered, kept = _lower(
            runs, fitter.form, near & tried[owner], tolerance[owner], noise[owner]
        )
        try:
            rest = _windows_over(runs, tried[owner] & ~kept)
            other = [lowered, *cover(fitter, rest, tolerance, max_pieces)]
        except Refusal as refusal:
            if not (searched := tried & ~skipped & (runs.curve == refusal.curve)).any():
                raise
            tried &= ~searched
            continue
        better = tried & (_counts(other, count) < counts)
        found = [part.pick(~better[part.run]) for part in found]
        found += [part.pick(better[part.run]) for part in other]
        break
    for curve, cause in refusals.items():
        if _counts(found, count)[runs.curve == curve].sum() > max_pieces:
            raise cause
    return found


def _counts(found: list[Fitted], runs: int) -> np.ndarray:
    """The pieces of each run."""
    each = (len(part.pieces) * np.bincount(part.run, minlength=runs) for part in found)
    return sum(each, np.zeros(runs, int))


def _windows_over(runs: Runs, spans: np.ndarray) -> Windows:
    """The longest windows that hold only the marked spans."""
    linked = spans & np.roll(spans, -1) & (np.diff(runs.run, append=-1) == 0)
    first, last = spans & ~np.roll(linked, 1), spans & ~linked
    return Windows(runs.run[first], runs.low[first], runs.high[last])


def near_degree(spans: np.ndarray, form: Form, tolerance: np.ndarray) -> np.ndarray:
    """Which spans may lower to a piece within `tolerance`. This proves nothing; `_lower` does."""
    ours, theirs = (basis_matrix(each, FIRST_SAMPLES) for each in (form.degree, len(spans) - 1))
    gap = ours @ _lowering(len(spans) - 1, form) - theirs
    return norm(gap @ (spans - spans[0]).swapaxes(0, 1)).max(0) <= tolerance


def _lower(
    runs: Runs, form: Form, wanted: np.ndarray, tolerance: np.ndarray, noise: np.ndarray
) -> tuple[Fitted, np.ndarray]:
    """A piece for each `wanted` span that the joins and its tolerance allow, and which those are.

    The pieces meet each other, and the source wherever they end, with the form's continuity. Their
    error is the gap at equal parameters, a polynomial, and is bounded after their last change.
    """
    origin, degree = runs.spans.points[0], runs.spans.degree
    spans = runs.spans.points - origin
    lowered, slack = np.tensordot(_lowering(degree, form), spans, 1), allowed_rounding(spans, noise)
    joins = Joins(runs, form)
    kept = wanted & (joins.source_residuals() <= MAX_RESIDUAL * tolerance + slack)
    for turn in range(RETRIES + 1):
        pieces, met = joins.solve(lowered, kept, slack)
        met &= _follows_stops(pieces, runs, form, slack)
        error = largest_value(np.subtract, degree, pieces, spans)
        failed = kept & ~(met & (error <= tolerance))
        if not failed.any():
            break
        if turn == RETRIES:  # Sequences share no equation, so the others stay as they are.
            sequence = joins.sequences(kept)
            failed = np.isin(sequence, sequence[failed])
        kept = kept & ~failed
    return Fitted(runs.run, runs.low, runs.high, (pieces + origin)[None], error).pick(kept), kept


@cache
def _lowering(degree: int, form: Form) -> np.ndarray:
    """The map from a span's control points to those of the nearest piece with the span's ends.

    The piece has as many of the end derivatives as the form asks for and its degree can hold.
    """
    order = min(form.order, (form.degree - 1) // 2)
    ends = np.r_[: order + 1, form.degree - order : form.degree + 1]
    inner = slice(order + 1, form.degree - order)
    ours, theirs = (_end_derivatives(np.eye(each + 1), order) for each in (form.degree, degree))
    matrix = np.zeros((form.degree + 1, degree + 1))
    matrix[ends] = np.linalg.solve(np.vstack(ours)[:, ends], np.vstack(theirs))
    matrix[[0, -1]] = np.eye(degree + 1)[[0, -1]]
    nodes = chebyshev_nodes(NODES_PER_DEGREE * degree)
    values = basis_matrix(form.degree, nodes)
    rest = basis_matrix(degree, nodes) - values @ matrix
    matrix[inner] = np.linalg.pinv(values[:, inner]) @ rest
    return matrix


def _end_derivatives(points: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """``(order + 1, ...)``: the position and the derivatives at 0, and at 1."""
    tail = start_derivatives(points[::-1], order)
    tail[1::2] *= -1
    return start_derivatives(points, order), tail


def _follows_stops(pieces: np.ndarray, runs: Runs, form: Form, slack: np.ndarray) -> np.ndarray:
    """Which pieces leave the source's stops along its tangents.

    At a run's ends, a handle that is only rounding is put on its end point, in place.
    """
    follows = np.ones(pieces.shape[-1], bool)
    for side, (inward, span) in enumerate([(pieces, runs.first), (pieces[::-1], runs.last)]):
        short = span[norm(inward[1] - inward[0])[span] <= slack[span]]
        inward[1][:, short] = inward[0][:, short]
        if form.geometric:
            wanted, ends = runs.stop_tangents[:, side], inward[..., span]
            size = extent(ends)
            # A source's tangent passes over a very short handle at a cusp, but not at its own end.
            turns = [norm(start_tangent(ends, s)[0] - wanted) for s in (0.0, STOP_SPEED * size)]
            along = (np.minimum(*turns) - STOP_SPEED) * size <= slack[span]
            follows[span] &= along | ~wanted.any(0)
    return follows


class Joins:
    """The conditions at the knots of `runs`, as linear equations in one piece for each span.

    A piece's tail meets the next span's piece if that is kept too. Otherwise it meets the next span
    of the source, where a fitted window starts, and at a run's end the seam or else its own span.
    Each piece's points are measured from its span's first point.
    """

    def __init__(self, runs: Runs, form: Form) -> None:
        self.form, width = form, runs.high - runs.low
        self.inner = np.diff(runs.run, append=-1) == 0  # Whether the run goes on after a span.
        self.head_map, self.tail_map = _end_derivatives(np.eye(form.degree + 1), form.order)
        self.head, self.tail = _end_derivatives(
            runs.spans.points - runs.spans.points[0], form.order
        )
        self.onward = np.where(self.inner, np.roll(self.head, -1, axis=-1), self.tail)
        seams, powers = runs.last[runs.closes], np.arange(form.order + 1)[:, None, None]
        self.onward[..., seams] = (
            runs.seam[: form.order + 1, :, runs.closes] * width[seams] ** powers
        )
        self.onward[0] = self.tail[0]
        joined = self.inner.copy()
        joined[seams] = True
        self.connection = self._connection(width, joined)
        # The equations' sizes, by which a residual becomes a distance between control points.
        self.tail_maps = np.einsum("abs,bc->acs", self.connection, self.tail_map)
        self.head_size = norm(self.head_map.T)[:, None]
        self.tail_size = np.hypot(norm(self.tail_maps.swapaxes(0, 1)), self.head_size)

    def _connection(self, width: np.ndarray, joined: np.ndarray) -> np.ndarray:
        """``(order + 1, order + 1, spans)``: the next span's derivatives from those at a tail."""
        order, ratio = self.form.order, np.where(self.inner, np.roll(width, -1) / width, 1)
        matrix = np.zeros((order + 1, order + 1, len(width)))
        if self.form.geometric:
            velocity = self.tail[1]
            along = velocity / np.maximum(dot(velocity, velocity), 1e-300)
            # Kept above zero, so that a join that turns back is not taken for a change of speed.
            ratio = np.where(joined, dot(self.onward[1], along).clip(1e-30, 1e30), 1)
            if order == 2:
                matrix[2, 1] = dot(self.onward[2] - ratio**2 * self.tail[2], along)
        matrix[range(order + 1), range(order + 1)] = ratio ** np.arange(order + 1)[:, None]
        return matrix

    def source_residuals(self) -> np.ndarray:
        """How far the source itself is from the form's continuity at each span's tail."""
        residual = np.einsum("abs,bds->ads", self.connection, self.tail) - self.onward
        return _largest(residual / self.tail_size[:, None])

    def sequences(self, kept: np.ndarray) -> np.ndarray:
        """A number for each span, shared by kept spans that follow each other in a run."""
        return np.cumsum(~np.roll(self._linked(kept), 1))

    def solve(
        self, pieces: np.ndarray, kept: np.ndarray, slack: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`pieces`, the kept ones moved as little as meets the conditions, and which meet them.

        End points that lie on the source stay, and pieces that meet share their point exactly.
        """
        sequence = self.sequences(kept)
        unmet = kept & ~self._met(pieces, kept, slack)
        # A shorter one has more conditions than control points, and is right or wrong as it is.
        long = np.bincount(sequence)[sequence] >= self.form.pieces
        moving = np.isin(sequence, sequence[unmet & long])
        pieces = pieces.copy()
        if moving.any():
            pieces[..., moving] -= self._correction(pieces, moving)
            linked = self._linked(moving)
            pieces[0][:, moving & ~np.roll(linked, 1)] = 0
            meeting = self.tail[0] + linked * np.roll(pieces[0], -1, axis=-1)
            pieces[-1][:, moving] = meeting[:, moving]
        return pieces, self._met(pieces, kept, slack)

    def _linked(self, kept: np.ndarray) -> np.ndarray:
        return kept & np.roll(kept, -1) & self.inner

    def _residuals(self, pieces: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``(order + 1, dimension, spans)`` at the heads that open a sequence, and at the tails."""
        linked = self._linked(kept)
        head = np.tensordot(self.head_map, pieces, 1) - self.head
        tail = np.einsum("acs,cds->ads", self.tail_maps, pieces) - self.onward
        tail -= linked * np.roll(head, -1, axis=-1)
        return head * ~np.roll(linked, 1) / self.head_size[:, None], tail / self.tail_size[:, None]

    def _met(self, pieces: np.ndarray, kept: np.ndarray, slack: np.ndarray) -> np.ndarray:
        return _largest(np.concatenate(self._residuals(pieces, kept))) <= slack

    def _correction(self, pieces: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """The least change of the `moving` pieces that accounts for their residuals."""
        from scipy import sparse  # Slow to import, and needed for splines only.
        from scipy.sparse.linalg import splu

        def diagonal(blocks: np.ndarray) -> sparse.csr_array:
            places = np.arange(len(blocks) + 1)
            return sparse.bsr_array((blocks, places[:-1], places)).tocsr()

        linked = self._linked(moving)[moving]
        count, tail_size = len(linked), self.tail_size[:, moving].T
        opens = np.repeat(~np.roll(linked, 1), self.form.order + 1)
        heads = diagonal(np.tile(self.head_map / self.head_size, (count, 1, 1)))[opens]
        own = diagonal(self.tail_maps[..., moving].transpose(2, 0, 1) / tail_size[..., None])
        next_head = diagonal(self.head_map * (linked[:, None] / tail_size)[..., None])
        shift = sparse.eye_array(own.shape[1], k=self.form.degree + 1)
        equations = sparse.vstack([heads, own - next_head @ shift])
        head, tail = (
            residual[..., moving].transpose(2, 0, 1).reshape(len(opens), -1)
            for residual in self._residuals(pieces, moving)
        )
        conditions, unknowns = equations.shape
        system = sparse.block_array(
            [
                [sparse.eye_array(unknowns), equations.T],
                [equations, -REGULARISATION * sparse.eye_array(conditions)],
            ],
            format="csc",
        )
        wanted = np.concatenate([np.zeros((unknowns, tail.shape[1])), head[opens], tail])
        change = splu(system).solve(wanted)[:unknowns]
        return change.reshape(count, self.form.degree + 1, -1).transpose(1, 2, 0)


def _largest(residuals: np.ndarray) -> np.ndarray:
    return norm(residuals.swapaxes(0, 1)).max(0)
