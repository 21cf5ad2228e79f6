"""`simplify`: outlines of many pieces, or of points, as a few smooth pieces and lines."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxbez.batching.devices import find_devices
from jaxbez.curves.inputs import check_degree_limit, is_traced
from jaxbez.splines.pieces.assemble import ROUNDING, Search
from jaxbez.splines.pieces.fit import Form
from jaxbez.splines.pieces.result import Pieces
from jaxbez.splines.pieces.search import as_nurbs, as_result, is_curve_object
from jaxbez.splines.pieces.spans import Refusal, Spans, extent, spread
from jaxbez.splines.pieces.stand_ins import spans_of_nurbs, stand_in_degree
from jaxbez.splines.tolerance import as_corner_angle, as_tolerance

# Pieces in one call. Each takes about a kilobyte while its contour is worked on.
MAX_SIZE = 10_000_000


def simplify(
    paths: Any,
    tolerance: ArrayLike,
    degree: int = 3,
    continuity: str = "G1",
    *,
    corner_angle: float = 20,
) -> Pieces:
    """Redraw outlines with as few smooth pieces and lines as stay within `tolerance` of them.

    Args:
        paths: One path ``(pieces, degree + 1, dimension)``, anything that `Nurbs.of` takes, or a
            list of those, of any lengths and degrees. A gap in a path starts a new contour.
        tolerance: The largest two-sided distance allowed: a number, or one for each path.
        degree: Of the pieces. 1 gives a polyline.
        continuity: "C0", "C1", "C2", "G1" or "G2", at every join that is no corner.
        corner_angle: In degrees. A join that turns by more is a corner, and stays where it is.

    Returns:
        `Pieces`, in float64, with an entry for each contour.

    Raises:
        ValueError: For a path that is not sound, with its number.

    Examples:
        >>> turns = np.radians(np.arange(0, 361, 3))
        >>> points = 100 * np.column_stack([np.cos(turns), np.sin(turns)])
        >>> polygon = np.stack([points[:-1], points[1:]], axis=1)
        >>> print(jaxbez.simplify(polygon, tolerance=0.5).counts[0] <= 4)
        True
    """
    form, angle = Form.parse(degree, continuity), as_corner_angle(corner_angle)
    groups, dimensions = _read(paths)
    tolerances = as_tolerance(tolerance, dimensions.shape)
    groups, path = _contours(groups)
    rational = any(spans.weights is not None for spans in groups)
    source_degree = max(form.degree, *(spans.degree for spans in groups))
    if rational or source_degree > stand_in_degree(form.degree):
        source_degree = stand_in_degree(form.degree)
    search = Search(
        form, tolerances[path], source_degree, False, True, MAX_SIZE, find_devices(None), angle
    )
    try:
        return as_result(search.pieces(groups, None), tolerances[path], dimensions[path])
    except Refusal as refusal:
        raise Refusal(path[refusal.curve], refusal.reason) from None


def _read(paths: Any) -> tuple[list[Spans], np.ndarray]:
    """The spans of all paths, a kind at a time, and each path's own dimension."""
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


def _contours(groups: list[Spans]) -> tuple[list[Spans], np.ndarray]:
    """The spans without padding, numbered by contour, and each contour's path."""
    kept, starts = [], []
    for spans in groups:
        drawn = extent(spans.points) > 0
        drawn[spans.first] |= ~np.logical_or.reduceat(drawn, spans.first)  # A dot stays a dot.
        spans = spans.pick(drawn)
        head, tail = spans.points[0], np.roll(spans.points[-1], 1, axis=-1)
        opens = np.abs(head / 2 - tail / 2).max(0) > ROUNDING * np.abs(head).max(0) / 2
        opens[spans.first] = True
        kept.append(spans.replace(smoothness=np.where(opens, -1, spans.smoothness.clip(0))))
        starts.append(opens)
    path = np.concatenate([spans.curve[opens] for spans, opens in zip(kept, starts, strict=True)])
    number = np.argsort(np.argsort(path, kind="stable"))
    found = number[np.cumsum(np.concatenate(starts)) - 1]
    parts = np.split(found, np.cumsum([len(opens) for opens in starts])[:-1])
    return [s.replace(curve=part) for s, part in zip(kept, parts, strict=True)], np.sort(path)
