"""The vertices of a design space: the few places where checking an outline checks it everywhere.

An OpenType region's scalar is a product of one tent function an axis. Between neighbouring break
points of every axis, all the scalars are multilinear, so the vector of scalars at any location is a
convex blend of those vectors at the corners of its cell.

Those corners multiply with each axis. But regions that share no axis vary independently, so a
location's scalars are a sum of one blend from each such group, and the groups' corners only add.
Treating regions as independent that are not allows more than the font can do, so a bound over the
sums holds however the regions are grouped.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbez.arrays.plane import direction, plane_dot, plane_length
from jaxbez.splines.quadratic.masters import blend

Tent = tuple[float, float, float]
Region = Mapping[Any, Tent]

# Fitting costs time in proportion to the vertices, and their number multiplies with each axis.
# 256 covers five axes that go both ways from the default, or eight that go one way.
MAX_VERTICES = 256

# Directions in which `farthest` measures a sum, each both ways. With 16, it overstates by 0.5%.
DIRECTIONS = 16
_TURNS = direction(np.arange(DIRECTIONS) * (np.pi / DIRECTIONS))
_HALF_STEP = direction(np.pi / DIRECTIONS / 2)


class Vertices(NamedTuple):
    """The values that the scalars of T regions can take together.

    Attributes:
        scalars: (K, T) at every distinct vertex, if `complete`. Otherwise at the default, at each
            region's peak and at a fixed sample of the other vertices: enough to fit, not to prove.
        summands: (K_i, T) each. Every location's scalars are a sum of one convex blend of each.
    """

    scalars: np.ndarray
    summands: tuple[np.ndarray, ...]

    @property
    def complete(self) -> bool:
        """Whether every location's scalars are a convex blend of `scalars`."""
        return len(self.summands) == 1

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """(...) a bound on the blends of real (T, ...) `values`, anywhere.

        A linear function is greatest at a vertex, and over a sum it is the sum of its greatest.
        """
        return np.sum([blend(each, values).max(axis=0) for each in self.summands], axis=0)

    def farthest(self, shifts: np.ndarray) -> np.ndarray:
        """(...) a bound on the length of the blends of complex (T, ...) `shifts`, anywhere.

        Length is convex, so it is greatest at a vertex. Of a sum, the reach in a direction is known
        as in `greatest`, and the longest vector lies within half a step of one of the directions.
        """
        parts = [blend_points(each, shifts) for each in self.summands]
        if self.complete:
            return plane_length(parts[0]).max(axis=0)
        reach = np.zeros(shifts.shape[1:])
        for turn in _TURNS:
            along = [plane_dot(part, turn) for part in parts]
            reach = np.maximum(reach, sum(each.max(axis=0) for each in along))
            reach = np.maximum(reach, -sum(each.min(axis=0) for each in along))
        return reach / _HALF_STEP.real


def blend_points(weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`blend` for complex `points`. A matrix product's last bit would depend on the processor."""
    return blend(weights, points.real) + 1j * blend(weights, points.imag)


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """(T, T) the R of a (K, T) matrix's QR, by Gram-Schmidt: LAPACK's bits depend on the processor.

    A column that is a combination of those before it gets a row of zeros.
    """
    rest, factor = matrix.astype(float), np.zeros((matrix.shape[1],) * 2)
    for k in range(len(factor)):
        if (length := np.sqrt(np.square(rest[:, k]).sum())) > 1e-9:
            unit = rest[:, k, None] / length
            factor[k, k:] = (unit * rest[:, k:]).sum(axis=0)
            rest -= unit * factor[k]
    return factor


def design_vertices(regions: Sequence[Region], limit: int = MAX_VERTICES) -> Vertices:
    """The scalars of `regions`, each `{axis: (start, peak, end)}`, at the vertices of their space.

    Coordinates are normalised to [-1, 1]. The empty region `{}` is the default: its scalar is
    always 1. Where a tent jumps (its peak is also its start or end), both sides of the jump count.
    """
    if (scalars := _corners(regions, limit)) is not None:
        return Vertices(scalars, (scalars,))
    summands, identity = [], np.eye(len(regions))
    pending = _linked(regions)
    while pending:
        group = pending.pop()
        if (scalars := _corners([regions[i] for i in group], limit)) is not None:
            summands.append(blend(scalars, identity[group]))
        else:  # Regions on the same axes stay together as far as they can.
            group.sort(key=lambda i: [str(axis) for axis in _axes([regions[i]])])
            pending += group[: len(group) // 2], group[len(group) // 2 :]
    return Vertices(_sample(regions, limit), tuple(summands))


def _axes(regions: Sequence[Region]) -> list[Hashable]:
    return list(dict.fromkeys(axis for each in regions for axis in each if _tent(each, axis)))


def _linked(regions: Sequence[Region]) -> list[list[int]]:
    """The regions' numbers, in the smallest groups that share no axis."""
    groups: list[tuple[set[Hashable], list[int]]] = []
    for number, region in enumerate(regions):
        own = set(_axes([region]))
        met = [(own, [number]), *(group for group in groups if group[0] & own)]
        groups = [group for group in groups if not group[0] & own]
        groups.append(({a for axes, _ in met for a in axes}, [i for _, each in met for i in each]))
    return [numbers for _, numbers in groups]


def _corners(regions: Sequence[Region], limit: int) -> np.ndarray | None:
    """(K, T) the distinct scalars at the corners of all cells; None if K would pass `limit`."""
    scalars = np.ones((1, len(regions)))
    for axis in _axes(regions):
        factor = _axis_factors([_tent(region, axis) for region in regions])
        scalars = np.unique((scalars[:, None] * factor).reshape(-1, len(regions)), axis=0)
        if len(scalars) > limit and len(regions) > 1:
            return None
    return scalars


def effective_tent(tent: Tent) -> Tent | None:
    """`tent`, or None where OpenType says that its axis does not affect the region."""
    start, peak, end = tent
    return tent if peak and start <= peak <= end and not start < 0 < end else None


def _tent(region: Region, axis: Hashable) -> Tent | None:
    return effective_tent(region.get(axis, (0, 0, 0)))


def _height(tent: Tent | None, place: float, side: int = 0) -> float:
    """The tent's value at `place`, or its limit from below (`side` -1) or above (+1)."""
    if tent is None:
        return 1.0
    start, peak, end = tent
    if place == peak:
        return float(not (side < 0 and start == peak) and not (side > 0 and end == peak))
    if not start < place < end:
        return 0.0
    return (place - start) / (peak - start) if place < peak else (end - place) / (end - peak)


def _axis_factors(tents: Sequence[Tent | None]) -> np.ndarray:
    """(B, T): the distinct heights of one axis's tents at and just beside its break points."""
    places = {-1.0, 0.0, 1.0, *(place for tent in tents if tent for place in tent)}
    heights = [
        [_height(tent, place, side) for tent in tents]
        for place in places
        for side in (-1, 0, 1)
        if abs(place) <= 1 and place * side != 1
    ]
    return np.unique(heights, axis=0)


def peak_scalars(regions: Sequence[Region]) -> np.ndarray:
    """(T, T): the scalars at each region's peak."""
    scalars = np.ones((len(regions), len(regions)))
    for axis in _axes(regions):
        tents = [_tent(region, axis) for region in regions]
        scalars *= [[_height(tent, peak[1] if peak else 0) for tent in tents] for peak in tents]
    return scalars


def _sample(regions: Sequence[Region], limit: int) -> np.ndarray:
    """(K, T): the default, each region's peak, and seeded picks of other vertices up to `limit`."""
    peaks, random = peak_scalars([{}, *regions])[:, 1:], np.random.default_rng(0)
    picks = np.ones((max(limit - len(peaks), 0), len(regions)))
    for axis in _axes(regions):
        picks *= random.choice(_axis_factors([_tent(each, axis) for each in regions]), len(picks))
    return np.unique(np.concatenate([peaks, picks]), axis=0)


STATIC = design_vertices([{}])
