"""Trials for families of cubics that must interpolate: one count and one pairing for all.

A *family* is T terms (masters, or a default and its deltas) and K rows of weights that blend them
into the *vertices* at which it is measured. A lone cubic is a family with one term.

Each master is fitted alone first, for the pairing that suits it. A mean of those pairings is then
fixed for all of them, because only a shared pairing makes the bound hold between masters.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbez.arrays.plane import nearest_whole
from jaxbez.batching.devices import Devices
from jaxbez.splines.quadratic import bound
from jaxbez.splines.quadratic.fit import Method, fit_and_round
from jaxbez.splines.quadratic.launch import launch
from jaxbez.splines.quadratic.portable import PIECE, Array, parts, sum_along
from jaxbez.splines.quadratic.schedule import by_column
from jaxbez.splines.quadratic.target import (
    as_numbers,
    as_vectors,
    make_pieces,
    make_spline,
    make_target,
)
from jaxbez.splines.quadratic.trial import (
    PLAIN,
    QUICK,
    THOROUGH,
    Trial,
    centre_s_curves,
    keeps_shape,
    methods_at,
)


class Families(NamedTuple):
    """N families, each relative to its splines' start and in units of its size, batch last."""

    terms: np.ndarray  # (T, 5, d, N): each cubic, then its spline's end.
    tolerance: np.ndarray  # (K, N), or (1, N) for all vertices.
    grid: np.ndarray  # (N,): powers of two, or zeros.
    weights: np.ndarray  # (K, T)
    dtype: type  # Of the kernels.
    order: Sequence[tuple[int, int]] = ()  # From `masters_and_terms`, for fitting.

    def take(self, index: np.ndarray) -> "Families":
        terms, tolerance, grid = (part.take(index, axis=-1) for part in self[:3])
        return self._replace(terms=terms, tolerance=tolerance, grid=grid)


def is_lone(weights: np.ndarray) -> bool:
    return weights.tolist() == [[1]]


def blend(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """``(K, ...)`` from ``(K, T)`` and ``(T, ...)``.

    Not a matrix product, whose last bit may depend on where in the batch a family sits.
    """
    if is_lone(weights):
        return terms
    blends = np.zeros((len(weights), *terms.shape[1:]))
    for row, term in zip(*np.nonzero(weights), strict=True):
        blends[row] += weights[row, term] * terms[term]
    return blends


def scale_of(terms: np.ndarray, weights: np.ndarray, on_grid: bool) -> np.ndarray:
    """``(N,)``: a power of two above every coordinate of every blend. Dividing by it is exact."""
    sizes = blend(abs(weights), abs(terms).max(axis=(1, 2))).max(axis=0)
    return np.ldexp(1.0, np.frexp(np.maximum(sizes, 1 if on_grid else 1e-300))[1])


def family_trial(
    families: Families, counts: np.ndarray, methods: np.ndarray, capacity: int, device: Devices
) -> Trial:
    """Off-curve points ``(T, capacity, d, N)``, errors ``(K, N)``, and whether shapes are kept."""
    terms, tolerance, grid, weights, _, order = families
    rows, on_grid = weights[[vertex for vertex, _ in order]], bool(grid.all())
    masters = blend(rows, terms).copy()
    if on_grid:  # Deltas may put a master's end off the grid. Its points are placed relative to it.
        masters[:, 4] = nearest_whole(masters[:, 4] / grid) * grid
    run, tolerance = _launcher(families, counts, capacity, device), tolerance.min(axis=0)

    how, pairing = Method(*methods_at(methods)), _even_pairing(counts, capacity)
    slides = (how.follow > 0) & (how.steps > 0) & (counts > 1)
    if slides.any():
        alone = run(_fit_kernel, [masters], tolerance, 0 * grid, np.array(how), pairing)[1]
        pairing = np.where(slides, _shared_pairing(alone, masters), pairing)
    # Masters rounded one by one may add their errors up at a vertex that is no master. Methods
    # after the first then leave the rounding to `_round_terms`, which sees all vertices.
    all_masters = len(order) == len(weights) and not (rows % 1).any()
    one_by_one = on_grid & (all_masters | (methods == QUICK))
    # Least squares at the shared pairing, but the methods for straight cubics take no steps.
    straight = how.handle_share > 0
    final = np.array(np.broadcast_arrays(*how._replace(steps=2 * ~straight, follow=0, drag=1)))
    points, _, in_shape = run(_fit_kernel, [masters], tolerance, one_by_one * grid, final, pairing)

    def rounded(offsets: np.ndarray) -> np.ndarray:
        if not on_grid:
            return offsets
        return np.where(one_by_one, nearest_whole(offsets / grid) * grid, offsets)

    from_end = 2 * np.arange(capacity)[:, None, None] >= counts
    wanted = points - masters[:, 4:] * from_end  # From the nearer end: level tangents stay level.
    offsets = rounded(_own_handles(terms, counts, capacity))
    for (vertex, term), master in zip(order, wanted, strict=True):  # Solve for each term in turn.
        offsets[term] = 0
        rest = blend(weights[vertex : vertex + 1], offsets)[0]
        offsets[term] = rounded((master - rest) / weights[vertex, term])
    if on_grid and not one_by_one.all():
        offsets = _round_terms(weights, offsets / grid) * grid
    off_curve, in_shape = offsets + terms[:, 4:] * from_end, in_shape.all(axis=0)

    pieces, (*cubic, end) = make_pieces(counts, capacity), parts(by_column(terms), PIECE)
    if on_grid:
        centred, symmetric = centre_s_curves(cubic, end, by_column(off_curve), pieces, grid)
        off_curve, in_shape = np.moveaxis(centred[:, 0], 2, 0), in_shape & symmetric[0, 0, 0, 0]
    off_curve = np.where(pieces.unused[:, 0, 0], terms[:, 4:], off_curve)
    rounds = np.select([methods == THOROUGH, methods == PLAIN], [2, 0], 1)
    errors = family_bounds(families, off_curve, counts, device, pairing, rounds, straight)
    return Trial(off_curve, errors, in_shape)


def family_bounds(
    families: Families,
    off_curve: np.ndarray,
    counts: np.ndarray,
    device: Devices,
    pairing: np.ndarray | None = None,
    rounds: Any = 2,
    straight: Any = True,
) -> np.ndarray:
    """Bounds ``(K, N)`` for the terms' off-curve points ``(T, capacity, d, N)``.

    All vertices share one pairing, which is first improved in this many `rounds`. Families that
    may be `straight` take the chord bound instead, at every vertex, if that is the better one.
    """
    capacity = off_curve.shape[1]
    run = _launcher(families, counts, capacity, device)
    vertices = [blend(families.weights, part) for part in (families.terms, off_curve)]
    pairing = _even_pairing(counts, capacity) if pairing is None else pairing
    for done in range(np.max(rounds)):
        (own,) = run(_pairing_kernel, vertices, pairing)
        pairing = np.where(done < rounds, _shared_pairing(own, vertices[0]), pairing)
    errors = run(_bound_kernel, vertices, pairing)[0].astype(float)

    if len(index := np.flatnonzero(straight & (counts <= 2))):
        curves, points = (by_column(part.take(index, axis=-1)) for part in vertices)
        pieces, (*cubic, end) = make_pieces(counts[index], capacity), parts(curves, PIECE)
        squared = bound.chord_bound(cubic, end, pieces, make_spline(points, end, pieces))
        others, limits = bound.with_slack(squared)[0, 0, 0], families.tolerance[:, index]
        less = (others / limits).max(axis=0) < (errors[:, index] / limits).max(axis=0)
        errors[:, index[less]] = others[:, less]
    return errors


def _launcher(families: Families, counts: np.ndarray, capacity: int, device: Devices) -> Any:
    """Launches a kernel on R blends of each family, and gives its results as ``(R, ..., N)``."""

    def run(kernel: Callable[..., Any], each: list[np.ndarray], *shared: np.ndarray) -> Any:
        blends, dtype = len(each[0]), families.dtype
        arrays: list[np.ndarray] = [np.moveaxis(a, 0, -1).astype(dtype, order="C") for a in each]
        arrays = [a.reshape(*a.shape[:-2], -1) for a in arrays]
        arrays += [a.astype(dtype).repeat(blends, axis=-1) for a in (counts, *shared)]
        found = launch(kernel, arrays, capacity, device)
        return [np.moveaxis(a.reshape(*a.shape[:-1], -1, blends), -1, 0) for a in found]

    return run


def _fit_kernel(
    curve: Array, count: Array, limit: Array, grid: Array, method: Array, t: Array, *, capacity: int
) -> tuple[Array, Array, Array]:
    """Off-curve points, their pairing, and whether they keep the shape."""
    target, pieces = make_target(curve), make_pieces(count, capacity)
    how, grid = Method(*map(as_numbers, method)), as_numbers(grid)
    middles = t[:, : bound.SPANS, None, None]
    fit = fit_and_round(target, pieces, how, as_numbers(limit), grid, middles)
    spline = make_spline(fit.off_curve, target.end, pieces)
    t = bound.improved(target, pieces, spline, bound.with_stops(fit.t), how.follow)
    in_shape = keeps_shape(target, pieces, spline, t, grid)
    return fit.off_curve[:, 0, :, 0], t[:, :, 0, 0], in_shape[0, 0, 0, 0]


def _pairing_kernel(
    curve: Array, off_curve: Array, count: Array, t: Array, *, capacity: int
) -> Any:
    target, pieces = make_target(curve), make_pieces(count, capacity)
    spline = make_spline(as_vectors(off_curve), target.end, pieces)
    return (bound.improved(target, pieces, spline, t[:, :, None, None], 1)[:, :, 0, 0],)


def _bound_kernel(curve: Array, off_curve: Array, count: Array, t: Array, *, capacity: int) -> Any:
    target, pieces = make_target(curve), make_pieces(count, capacity)
    spline = make_spline(as_vectors(off_curve), target.end, pieces)
    squared = bound.paired_bound(target, pieces, spline, t[:, :, None, None])
    return (bound.with_slack(squared)[0, 0, 0, 0],)


def _even_pairing(counts: np.ndarray, capacity: int) -> np.ndarray:
    """``(capacity, 2·SPANS, N)``: equal parameters."""
    return np.minimum((np.arange(capacity)[:, None] + bound.PAIRED)[..., None] / counts, 1)


def _shared_pairing(t: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The mean of R pairings of ``curves (R, 5, d, N)``, weighted by each curve's squared speed.

    A change of t opens a gap in proportion to the speed, so this leaves the least squared gaps.
    """
    a, b, c = np.diff(curves[:, :4], axis=1).transpose(1, 2, 0, 3)[:, :, :, None, None]
    weight = sum_along(np.square(a + t * (2 * (b - a) + t * (a - 2 * b + c))), 0)[0]
    weight += 1e-12 * weight.max(axis=0) + 1e-300
    return np.minimum(sum_along(t * weight, 0) / sum_along(weight, 0), 1)[0]


def masters_and_terms(weights: np.ndarray) -> list[tuple[int, int]]:
    """Vertices to fit, each with a term to solve for, ordered so that no later term moves it."""
    order, open_terms = [], np.ones(weights.shape[1], bool)
    while (left := np.count_nonzero(weights[:, open_terms], axis=1)).any():
        strength = np.abs(weights * open_terms)
        # Fewest open terms first; of those, a vertex where one of them has its full weight.
        vertex = int(np.lexsort((-strength.max(axis=1), left, left == 0))[0])
        order.append((vertex, int(strength[vertex].argmax())))
        open_terms &= weights[vertex] == 0
    return order


def _own_handles(terms: np.ndarray, counts: np.ndarray, capacity: int) -> np.ndarray:
    """Offsets for a term that no master decides: its own handles, shortened to suit the count."""
    twice = 2 * np.arange(capacity)[:, None, None]
    handles = np.where(twice >= counts, terms[:, 2:3] - terms[:, 3:4], terms[:, 1:2] - terms[:, :1])
    return handles * np.clip(1.5 * np.minimum(twice + 1, 2 * counts - twice - 1) / counts, 0, 1.5)


def _round_terms(weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Round each term up or down so that the worst vertex moves least."""
    rounded = nearest_whole(offsets)
    moved = blend(weights, rounded - offsets).copy()
    for term in [*range(len(offsets))] * 2:
        flip = np.sign(offsets[term] - rounded[term])
        other = moved + weights[:, term, None, None, None] * flip
        better = np.abs(other).max(axis=0) < np.abs(moved).max(axis=0)
        rounded[term] += flip * better
        moved = np.where(better, other, moved)
    return rounded
