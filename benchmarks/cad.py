"""`approximate` beside OpenCascade, on the edges of real models that cubics cannot hold exactly."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import jaxbez
from benchmarks.cad_models import FOLDERS, hard_edges, model_files
from benchmarks.measure import available, headline, in_turns, once, table

TOLERANCE = 0.001


def largest_distance(edges: Sequence[Any], result: jaxbez.Pieces) -> float:
    """Between the edges and our splines, both ways, by OpenCascade's evaluation and projection."""
    from OCP.BRepAdaptor import BRepAdaptor_Curve
    from OCP.Extrema import Extrema_ExtPC
    from OCP.GeomAdaptor import GeomAdaptor_Curve

    def one_way(source: Any, target: Any, count: int) -> float:
        search, largest = Extrema_ExtPC(), 0.0
        ends = target.FirstParameter(), target.LastParameter()
        search.Initialize(target, *ends)
        for t in np.linspace(source.FirstParameter(), source.LastParameter(), count):
            search.Perform(point := source.Value(t))
            found = range(1, search.NbExt() + 1) if search.IsDone() else ()
            squares = [search.SquareDistance(i) for i in found]
            squares += [point.SquareDistance(target.Value(end)) for end in ends]
            largest = max(largest, min(squares) ** 0.5)
        return largest

    distances = []
    for index, edge in enumerate(edges):
        pair = BRepAdaptor_Curve(edge), GeomAdaptor_Curve(result.nurbs(index).to_ocp())
        distances += [one_way(*pair[::way], 13 * result.counts[index]) for way in (1, -1)]
    return max(distances)


def theirs(curves: Sequence[Any]) -> int:
    """OpenCascade's count of C1 cubic pieces."""
    from OCP.GeomAbs import GeomAbs_C1
    from OCP.GeomConvert import GeomConvert_ApproxCurve

    found = (GeomConvert_ApproxCurve(curve, TOLERANCE, GeomAbs_C1, 1000, 3) for curve in curves)
    return sum(each.Curve().NbKnots() - 1 for each in found)


def main(quick: bool) -> None:
    if not available(*FOLDERS):
        return
    files = model_files()[:: 8 if quick else 1]
    edges = [edge for path in files for edge in hard_edges(path)]
    records = [jaxbez.Nurbs.of(edge) for edge in edges]
    cold = once(lambda: jaxbez.approximate(records, 3, TOLERANCE))
    handles = [record.to_ocp() for record in records]
    rows, count = [], theirs(handles)
    for continuity in ("G1", "C1"):
        result = jaxbez.approximate(records, 3, TOLERANCE, continuity)
        pieces = int(result.counts.sum())
        rows.append([continuity, pieces, count, pieces / count, largest_distance(edges, result)])
    rational = sum(record.is_rational for record in records)
    table(
        f"{len(edges):,} edges ({rational} rational) of {len(files)} models, "
        f"to cubics within {TOLERANCE}",
        ["Our joins", "Pieces", "OpenCascade's, C1", "Ratio", "Largest distance"],
        rows,
    )
    rows = []
    for size in (1000,) if quick else (1000, 10_000):
        chosen = np.linspace(0, len(edges) - 1, size).round().astype(int)
        ours, curves = ([each[i] for i in chosen] for each in (records, handles))
        seconds, peer = in_turns(
            partial(once, partial(jaxbez.approximate, ours, 3, TOLERANCE)),
            partial(once, partial(theirs, curves)),
        )
        headline(f"`approximate`: {size:,} real edges", "Time ratio to OpenCascade", seconds / peer)
        rows.append([size, seconds, peer, seconds / peer])
    table("The same edges, G1, warm", ["Curves", "Seconds", "OpenCascade's", "Time ratio"], rows)
    print(f"\nThe first call, on all edges, took {cold:.1f} s.")
