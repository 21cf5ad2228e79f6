"""Read a drawing's splines, and write results into it or into a new one."""

import dataclasses
import io
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import BinaryIO

import ezdxf
import numpy as np

from jaxbez.formats.curves.batch import Batch, CurveFile, Record, gather
from jaxbez.formats.dxf.blocks import Blocks
from jaxbez.formats.dxf.curves import Curve, knot_tolerance
from jaxbez.formats.dxf.tags import File
from jaxbez.splines.nurbs.record import BadCurve, Nurbs, clamped, unbroken_parts


def read_dxf(data: bytes, rewrite: bool) -> CurveFile:
    """The splines in three dimensions: as drawn, or to `rewrite` them, each once as stored."""
    file = File(data)
    blocks = Blocks(file)
    drawn = set(blocks.drawn())
    skipped: Counter[str] = Counter()
    for block in drawn:
        skipped.update(block.others)
    if not rewrite:
        records = [_record(name, _moved(c.spline, matrix)) for name, c, matrix in blocks.as_drawn()]
        if not records:
            raise ValueError("draws no splines")
        skipped.update(
            "unplaced SPLINE" for block in blocks.all if block not in drawn for _ in block.curves
        )
        return gather("dxf", records)._replace(skipped=skipped)
    curves, batches = [curve for block in blocks.all for curve in block.curves], []
    if curves:
        largest = blocks.largest_scales()
        scales = np.array([largest[block] for block in blocks.all for _ in block.curves], float)
        (batch,) = gather("dxf", [_record(curve.name, curve.spline) for curve in curves]).batches
        batches = [dataclasses.replace(batch, scales=scales)]
    write = partial(_rewrite, file, curves, batches)
    return CurveFile("dxf", (len(curves),), batches, write, skipped)


def _moved(curve: Nurbs, matrix: np.ndarray) -> Nurbs:
    points = curve.points @ matrix[:3, :3] + matrix[3, :3]
    return Nurbs(points, curve.knots, curve.degree, curve.weights)


def _record(name: str, curve: Nurbs) -> Record:
    return Record.of_spline(f"spline {name!r}", name, curve)


def _rewrite(
    file: File,
    curves: list[Curve],
    sources: list[Batch],
    stream: BinaryIO,
    results: Iterable[Batch],
) -> None:
    """Only the curves that change are written anew. All other bytes are copied."""
    edits = []
    for source, result in zip(sources, results, strict=True):
        for index, curve in enumerate(curves):
            old, new = curve.spline, result.spline(index)
            had_form = curve.degree == old.degree == new.degree and not old.is_rational
            thinned = result.count(index) < source.count(index)
            if thinned or not had_form:
                try:
                    edits += curve.replace(clamped(new, "DXF"))
                except BadCurve as error:
                    raise ValueError(f"spline {curve.name!r} {error.reason}") from None
    stream.write(b"".join(file.edited(edits)))


def write_dxf(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """A new drawing with no units, and a SPLINE for each curve, or each part between its gaps."""
    drawing = ezdxf.new(units=0)
    for batch in batches:
        for index in range(len(batch)):
            for part in unbroken_parts(batch.spline(index)):
                curve = clamped(part, "DXF")
                spline = drawing.modelspace().add_spline(degree=curve.degree)
                spline.control_points, spline.knots = curve.points.tolist(), curve.knots.tolist()
                spline.dxf.knot_tolerance = knot_tolerance(curve)
    drawing.write(text := io.StringIO())
    stream.write(drawing.encode(text.getvalue()))
