"""`simplify`: outlines of many pieces, or of points, as a few smooth pieces and lines."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxbez.arrays.ragged import following
from jaxbez.curves.inputs import check_degree_limit, is_traced
from jaxbez.splines.pieces.assemble import (
    ROUNDING,
    Frames,
    Progress,
    has_continuity,
    scaled_tolerance,
)
from jaxbez.splines.pieces.fit import Form
from jaxbez.splines.pieces.result import Pieces
from jaxbez.splines.pieces.runs import share_unit_interval, stops
from jaxbez.splines.pieces.search import as_nurbs, as_result, is_curve_object
from jaxbez.splines.pieces.spans import Refusal, Spans, extent, norm, spread
from jaxbez.splines.pieces.stand_ins import spans_of_nurbs, stand_in_degree, stand_ins
from jaxbez.splines.simplify.chains import ChainSearch
from jaxbez.splines.simplify.features import Outline, cut_into_runs
from jaxbez.splines.simplify.links import Links
from jaxbez.splines.tolerance import as_corner_angle, as_tolerance

# Spans of the contours that are searched together. Fewer spend their time on starting NumPy's
# loops, and more fall out of the cache.
BLOCK = 1 << 14

# Pieces in one call, and in one contour, where each takes up to a kilobyte while it is worked on.
MAX_SIZE, MAX_CONTOUR = 10_000_000, 2_000_000


def simplify(
    paths: Any,
    tolerance: ArrayLike,
    degree: int = 3,
    continuity: str = "G1",
    *,
    corner_angle: float = 20,
    progress: Progress | None = None,
) -> Pieces:
    """Redraw outlines with as few smooth pieces and lines as stay within `tolerance` of them.

    Corners and open ends stay exactly where they are, and straight stretches become lines. All
    other joins are free to leave the source, so noise within the tolerance costs next to nothing.
    A contour that cannot be redrawn in as few pieces as it has comes back as it is. The search
    runs on NumPy, so it compiles nothing, and does not work under ``jit`` or ``grad``.

    Args:
        paths: One path ``(pieces, degree + 1, dimension)``, anything that `Nurbs.of` takes, or a
            list of those, of any lengths and degrees. A gap in a path starts a new contour.
        tolerance: The largest two-sided distance allowed: a number, or one for each path.
        degree: Of the pieces. 1 gives a polyline.
        continuity: "C0", "C1", "C2", "G1" or "G2", at every join that is no corner.
        corner_angle: In degrees, 0 to 180. A join that turns by more is a corner, unless it is
            part of a zigzag within the tolerance.
        progress: Called from time to time with the number of contours newly finished.

    Returns:
        `Pieces`, in float64, with an entry for each contour. A closed contour starts elsewhere
        than it did, unless it starts at a corner.

    Raises:
        ValueError: For a path that is not sound or too long, with its number; joins that `degree`
            cannot carry; and a tolerance that is finer than float64 can hold.

    Examples:
        >>> arch = [[x, x * (100 - x) / 50] for x in range(101)]
        >>> outline = jaxbez.paths.from_points(arch, closed=True)
        >>> print(jaxbez.simplify(outline, tolerance=0.5)[0][:, 0].tolist())
        [[0.0, 0.0], [100.0, 0.0]]
    """
    form, angle = Form.parse(degree, continuity), as_corner_angle(corner_angle)
    groups, dimensions = _read(paths)
    tolerances = as_tolerance(tolerance, dimensions.shape)
    groups, path = _contours(groups)
    job = _Job(form, tolerances[path], angle)
    try:
        found = [part for spans in groups for part in job.pieces(spans, progress)]
    except Refusal as refusal:
        raise Refusal(path[refusal.curve], refusal.reason) from None
    nothing = groups[0].replace(points=np.zeros((form.degree + 1, groups[0].points.shape[1], 0)))
    return as_result(Spans.join(found or [nothing]), tolerances[path], dimensions[path])


@dataclasses.dataclass(frozen=True)
class _Job:
    """The checked arguments of one call."""

    form: Form
    tolerances: np.ndarray
    corner_angle: float

    def pieces(self, spans: Spans, progress: Progress | None) -> Iterator[Spans]:
        """The pieces of one group's contours, a block at a time."""
        cuts = spans.first[np.diff(spans.first // BLOCK, prepend=-1) > 0]
        for start, stop in pairwise([*cuts, len(spans.curve)]):
            block = spans.pick(np.arange(start, stop))
            numbers, own = np.unique(block.curve, return_inverse=True)
            try:
                parts = self._block(block.replace(curve=own), self.tolerances[numbers])
            except Refusal as refusal:
                raise Refusal(numbers[refusal.curve], refusal.reason) from None
            yield from (part.replace(curve=numbers[part.curve]) for part in parts)
            if progress:
                progress(len(numbers))

    def _block(self, given: Spans, tolerance: np.ndarray) -> list[Spans]:
        """For contours that are numbered from 0 without a gap."""
        form, frames = self.form, Frames.of([given])
        # A contour that would do as it is may not gain pieces, and is kept if the search fails.
        most = np.full(len(tolerance), np.inf)
        if given.weights is None and given.degree <= form.degree:
            usable = has_continuity(given.raised(form.degree), form, self.corner_angle, False)
            most = np.where(usable[given.first], np.bincount(given.curve), np.inf)

        # Contours are scaled by a power of two and not moved, so corners keep every bit.
        unit = frames.unit[given.curve]
        spans = given.replace(points=given.points / unit, error=given.error / unit)
        degree = spans.degree if spans.weights is None else stand_in_degree(form.degree)
        rounding = (degree + form.degree + 2) * frames.noise
        limit = scaled_tolerance(tolerance, frames.unit, rounding)
        if spans.degree > 1:
            spans = spans.cut(*stops(spans), at_cusp=True)
        spans = stand_ins(spans, degree, limit)
        lines = not form.parametric
        outline = cut_into_runs(spans, limit, frames.noise, self.corner_angle, form.order, lines)
        spans = outline.runs.spans
        used = rounding + np.maximum.reduceat(spans.error, spans.first)
        if (spent := ~(used + rounding < limit)).any():
            raise Refusal(spent.argmax(), "has weights too far apart for this tolerance in float64")
        links, failed = ChainSearch(outline, form, limit - used - rounding, most).search()
        if (lost := failed & np.isinf(most)).any():
            raise Refusal(
                lost.argmax(), "has a place where no piece fits without a new loop; try C0 joins"
            )

        found = _as_spans(links, outline, form)
        unit = frames.unit[found.curve]
        parts = [
            found.replace(
                points=found.points * unit, error=(found.error + used[found.curve]) * unit
            )
        ]
        if failed.any():
            kept = given.pick(failed[given.curve]).raised(form.degree)
            parts.append(kept.replace(error=0 * kept.error))
        return parts


def _as_spans(links: Links, outline: Outline, form: Form) -> Spans:
    """The pieces, meeting exactly, with the ranges of their contours' parameters."""
    runs, points, offsets = outline.runs, links.points, links.offsets
    curve, (owner, place) = runs.curve[links.run], spread(np.diff(offsets))
    low, high = (runs.curve_parameter(links.run, t) for t in (links.start, links.stop))
    # Padding leaves holes in the parameter. A piece takes in the hole after it, so ranges meet.
    high[:-1] = np.where(np.diff(curve) == 0, low[1:], high[:-1])
    smoothness = np.zeros(len(curve), int)
    if form.parametric:  # The derivatives agree over the chain's own widths.
        first, last = offsets[:-1], offsets[1:] - 1
        shares = share_unit_interval(links.width, first, last)
        low, high = ((1 - t) * low[first][owner] + t * high[last][owner] for t in shares)
        smoothness[place > 0] = form.order
    spans = Spans(points, curve, low, high, smoothness, np.zeros(len(curve), bool), links.error)
    smoothness[spans.first] = -1
    # Each piece ends where the next starts, and the last of an open contour at the source's end.
    ends = runs.spans.points[-1][:, runs.last[links.run[spans.last]]]
    meeting = points[0][:, following(spans.offsets)]
    meeting[:, spans.last] = np.where(
        outline.closed[curve[spans.last]], meeting[:, spans.last], ends
    )
    spans.error[...] += norm(meeting - points[-1])  # Rounding, for which the search left room.
    stopped = (points[-2] == points[-1]).all(0) & (form.degree > 1)
    points[-2][:, stopped] = meeting[:, stopped]  # Or the last bit would decide the tangent.
    points[-1] = meeting
    return spans


def _read(paths: Any) -> tuple[list[Spans], np.ndarray]:
    """The spans of all paths, grouped by degree and dimension, and each path's own dimension."""
    if is_traced(paths):
        raise ValueError("simplify decides shapes from values: call it outside jit, vmap or grad")
    items = list(paths) if _is_several(paths) else [paths]
    arrays, records = {}, {}
    for index, item in enumerate(items):
        if is_curve_object(item):
            records[index] = as_nurbs(item, index)
        else:
            arrays[index] = _as_path(item, index)
    dimensions = np.zeros(len(items), int)
    dimensions[list(arrays)] = [each.shape[-1] for each in arrays.values()]
    dimensions[list(records)] = [each.points.shape[-1] for each in records.values()]
    dimension, numbers = dimensions.max(initial=1), np.array(list(records), int)
    groups = list(_spans_of_paths(arrays, dimension))
    for spans in spans_of_nurbs(list(records.values()), dimension):
        groups.append(spans.replace(curve=numbers[spans.curve]))
    if (size := sum(len(spans.curve) for spans in groups)) > MAX_SIZE:
        raise ValueError(f"simplify takes up to {MAX_SIZE:,} pieces in a call, not {size:,}")
    return groups or [_spans(np.zeros((0, 2, 2)), numbers, numbers)], dimensions


def _is_several(paths: Any) -> bool:
    """Whether `paths` is a list of paths, rather than one path that is written as nested lists."""
    depth = 0
    while isinstance(paths, list | tuple):
        if not len(paths):
            return depth < 2
        paths, depth = paths[0], depth + 1
    return depth > 0 if is_curve_object(paths) else depth + np.ndim(paths) > 3


def _as_path(item: Any, index: int) -> np.ndarray:
    try:
        path = np.asarray(item)
    except ValueError:
        raise Refusal(index, "must be a rectangular array; raise pieces to one degree") from None
    if path.dtype.kind not in "iuf":
        raise Refusal(index, f"must hold real numbers, not {path.dtype}")
    if path.ndim != 3 or 0 in path.shape:
        raise Refusal(
            index,
            f"must have shape (pieces, degree + 1, dimension), not {path.shape}; "
            "paths.from_points makes a path of points",
        )
    check_degree_limit(path.shape[1] - 1)
    if not np.isfinite(path).all():
        raise Refusal(index, "has a coordinate that is NaN or infinite")
    return path if path.shape[1] > 1 else path.repeat(2, axis=1)


def _spans_of_paths(paths: dict[int, np.ndarray], dimension: int) -> Iterator[Spans]:
    kinds = defaultdict(list)
    for index, path in paths.items():
        kinds[path.shape[1:]].append(index)
    for (_, own), members in kinds.items():
        member, place = spread(np.array([len(paths[index]) for index in members]))
        points = np.concatenate([paths[index] for index in members], dtype=float)
        points = np.pad(points, [(0, 0), (0, 0), (0, dimension - own)])
        yield _spans(points, np.array(members)[member], place)


def _spans(points: np.ndarray, curve: np.ndarray, place: np.ndarray) -> Spans:
    turned, count = np.ascontiguousarray(points.transpose(1, 2, 0)), len(curve)
    rest = np.full(count, -1), np.zeros(count, bool), np.zeros(count)
    return Spans(turned, curve, place + 0.0, place + 1.0, *rest)


def _without_padding(groups: list[Spans]) -> Iterator[Spans]:
    """A path that is only a dot becomes one line of no length, which needs no fit at any degree."""
    for spans in groups:
        drawn = extent(spans.points) > 0
        yield spans.pick(drawn)
        dots = spans.pick(spans.first[~np.logical_or.reduceat(drawn, spans.first)])
        yield dots.replace(points=dots.points[[0, 0]], weights=None)


def _contours(groups: list[Spans]) -> tuple[list[Spans], np.ndarray]:
    """The spans without padding, numbered by contour, and each contour's path."""
    kept, starts = [], []
    for spans in _without_padding(groups):
        head, tail = spans.points[0], np.roll(spans.points[-1], 1, axis=-1)
        opens = np.abs(head / 2 - tail / 2).max(0) > ROUNDING * np.abs(head).max(0) / 2
        opens[spans.first] = True
        kept.append(spans.replace(smoothness=np.where(opens, -1, spans.smoothness.clip(0))))
        starts.append(opens)
        first = np.flatnonzero(opens)
        if (sizes := np.diff(first, append=len(opens))).max(initial=0) > MAX_CONTOUR:
            reason = f"has a contour of {sizes.max():,} pieces, above the limit of {MAX_CONTOUR:,}"
            raise Refusal(spans.curve[first[sizes.argmax()]], reason)
    path = np.concatenate([spans.curve[opens] for spans, opens in zip(kept, starts, strict=True)])
    # Contours are numbered in the order of their paths, whatever group they are in.
    number = np.argsort(np.argsort(path, kind="stable"))
    found = number[np.cumsum(np.concatenate(starts)) - 1]
    parts = np.split(found, np.cumsum([len(opens) for opens in starts])[:-1])
    return [s.replace(curve=part) for s, part in zip(kept, parts, strict=True)], np.sort(path)
