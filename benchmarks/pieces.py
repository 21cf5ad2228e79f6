"""`approximate` beside OpenCascade's GeomConvert_ApproxCurve, on smooth degree-9 space curves."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import BPoly
from scipy.spatial import cKDTree

import jaxbez
from benchmarks.measure import headline, in_turns, once, peak_megabytes, table

TOLERANCE = 0.01

# Curves whose error is measured again here, by code that neither side shares.
CHECKED = 100


def smooth_curves(count: int) -> np.ndarray:
    """Degree-9 space curves about 300 units long, whose control polygons drift and wander."""
    legs = np.random.default_rng(0).normal(scale=30, size=(count, 10, 3))
    return np.cumsum(legs + np.array([25, 0, 0]), axis=1)


def occ_curves(curves: np.ndarray) -> list[Any]:
    from OCP.collections import Array1_gp_Pnt
    from OCP.Geom import Geom_BezierCurve
    from OCP.gp import gp_Pnt

    made = []
    for curve in curves:
        poles = Array1_gp_Pnt(1, len(curve))
        for index, point in enumerate(curve, 1):
            poles.SetValue(index, gp_Pnt(*point))
        made.append(Geom_BezierCurve(poles))
    return made


def occ_approximate(curves: Sequence[Any], degree: int, continuity: str) -> list[Any]:
    from OCP.GeomAbs import GeomAbs_Shape
    from OCP.GeomConvert import GeomConvert_ApproxCurve

    order = getattr(GeomAbs_Shape, f"GeomAbs_{continuity}")
    return [GeomConvert_ApproxCurve(c, TOLERANCE, order, 1000, degree).Curve() for c in curves]


def occ_points(spline: Any) -> np.ndarray:
    return np.array([spline.Value(t).Coord() for t in np.linspace(0, 1, 3000)])


def points_along(pieces: np.ndarray) -> np.ndarray:
    chain = BPoly(pieces.swapaxes(0, 1), np.linspace(0, 1, len(pieces) + 1))
    return chain(np.linspace(0, 1, 3000))


def distance(a: np.ndarray, b: np.ndarray) -> float:
    """The two-sided distance of two dense polylines."""

    def one_way(points: np.ndarray, line: np.ndarray) -> float:
        near = cKDTree(line[:-1] + np.diff(line, axis=0) / 2).query(points, k=4)[1]
        offset, leg = points[:, None] - line[near], np.diff(line, axis=0)[near]
        along = np.clip((offset * leg).sum(-1) / (leg * leg).sum(-1), 0, 1)
        return np.linalg.norm(offset - along[..., None] * leg, axis=-1).min(1).max()

    return float(max(one_way(a, b), one_way(b, a)))


def compare(curves: np.ndarray, degree: int, ours: Sequence[str], theirs: str) -> None:
    count, handles = len(curves), occ_curves(curves)
    sources = [points_along(curve[None]) for curve in curves[:CHECKED]]
    splines = occ_approximate(handles, degree, theirs)
    peer = partial(once, lambda: len(occ_approximate(handles, degree, theirs)))
    their_pieces = float(np.mean([spline.NbKnots() - 1 for spline in splines]))
    error = max(map(distance, sources, map(occ_points, splines)))
    rows, rates = [[f"OpenCascade {theirs}", their_pieces, 1.0, error]], []
    for continuity in ours:

        def work(continuity: str = continuity) -> Any:
            return jaxbez.approximate(curves, degree, TOLERANCE, continuity)

        cold, result = once(work), work()
        seconds, their_seconds = in_turns(partial(once, work), peer)
        rates.append(count / their_seconds)
        pieces = float(result.counts.mean())
        error = max(map(distance, sources, map(points_along, result)))
        fewer, faster = pieces / their_pieces, their_seconds / seconds
        rows.append([f"jaxbez {continuity}", pieces, fewer, error, count / seconds, faster, cold])
        if (degree, continuity) == (3, "G1"):
            headline(
                "`approximate` to G1 cubics", "Time ratio to OpenCascade", seconds / their_seconds
            )
    rows[0] += [float(np.mean(rates)), 1.0, ""]
    table(
        f"{count:,} degree-9 space curves to degree {degree}, within {TOLERANCE}",
        ["Joins", "Pieces a curve", "Ratio", "Largest distance", "Curves/s", "Ratio", "Cold, s"],
        rows,
    )


def main(quick: bool) -> None:
    count = 200 if quick else 5000
    curves = smooth_curves(10 * count)
    compare(curves[:count], 3, ["G1", "C1"], "C1")
    compare(curves[:count], 5, ["G2", "C2"], "C2")
    print(
        "\nG joins are geometric: tangent and curvature agree, while speed may jump. OpenCascade's"
        " joins are parametric, as are jaxbez's C joins. OpenCascade runs on one core, and keeps"
        " the source's parametrisation within the tolerance; jaxbez keeps the shape within it."
        f" Distances are measured on the first {CHECKED} curves."
    )
    rows = []
    for part in (curves[:count], curves):
        seconds = once(lambda part=part: jaxbez.approximate(part, 3, TOLERANCE))
        rows.append([len(part), seconds, len(part) / seconds, peak_megabytes()])
    table("Growth, cubic G1", ["Curves", "Seconds", "Curves/s", "Peak MB, with the peer"], rows)
