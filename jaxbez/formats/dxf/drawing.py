"""Read a drawing's curves, and write results into it or into a new one."""

import dataclasses
import io
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import BinaryIO

import ezdxf
import numpy as np
from ezdxf.document import Drawing
from ezdxf.lldxf.tagger import binary_tags_loader

from jaxbez.formats.curves.batch import Batch, CurveFile, Record, gather
from jaxbez.formats.dxf.blocks import Blocks
from jaxbez.formats.dxf.curves import Curve
from jaxbez.formats.dxf.edits import is_level, is_marked, knot_tolerance, open_vertices
from jaxbez.formats.dxf.tags import Entity, File
from jaxbez.splines.nurbs.record import BadCurve, Nurbs, clamped, unbroken_parts


def read_dxf(data: bytes, rewrite: bool, polylines: int) -> CurveFile:
    """The curves in three dimensions: as drawn, or to `rewrite` them, each once as stored.

    `polylines` is the degree that the polylines will get, or 0 if they are not to be read.
    """
    file = File(data)
    blocks = Blocks(file, bool(polylines))
    if rewrite and polylines > 1 and any(block.curves for block in blocks.all) and _is_r12(file):
        file = _as_r2000(file)
        blocks = Blocks(file, True)
    drawn = set(blocks.drawn())
    skipped: Counter[str] = Counter()
    for block in drawn:
        skipped.update(block.others)
    if not rewrite:
        records = [_record(name, _moved(c.spline, matrix)) for name, c, matrix in blocks.as_drawn()]
        if not records:
            hint = " or polylines" if polylines else "; --thin --corner-angle takes polylines too"
            raise ValueError(f"draws no splines{hint}")
        unplaced = (curve for block in blocks.all if block not in drawn for curve in block.curves)
        skipped.update(f"unplaced {'POLYLINE' if c.segments else 'SPLINE'}" for c in unplaced)
        return gather("dxf", records)._replace(skipped=skipped)
    curves, batches = [curve for block in blocks.all for curve in block.curves], []
    if curves:
        largest = blocks.largest_scales()
        scales = np.array([largest[block] for block in blocks.all for _ in block.curves], float)
        (batch,) = gather("dxf", [_record(curve.name, curve.spline) for curve in curves]).batches
        segments = {index: curve.segments for index, curve in enumerate(curves) if curve.segments}
        batches = [dataclasses.replace(batch, scales=scales, polylines=segments)]
    write = partial(_rewrite, data, file, curves, batches)
    return CurveFile("dxf", (len(curves),), batches, write, skipped)


def _contents(file: File) -> list[Entity]:
    return file.sections.get("BLOCKS", []) + file.sections.get("ENTITIES", [])


def _is_r12(file: File) -> bool:
    """Whether its polylines are of a version, R12 or older, that has no SPLINE."""
    return any(each.type == "POLYLINE" and not is_marked(each) for each in _contents(file))


def _as_r2000(file: File) -> File:
    """The drawing as ezdxf saves it, which adds the tables, handles and markers that R12 lacks."""
    refusal = "is an R12 drawing, which has no splines, and {}; give --degree 1, or write JSON"
    try:
        if file.binary:
            drawing = Drawing.load(binary_tags_loader(file.data))
        else:
            text = file.data.decode(file.encoding, "surrogateescape")
            drawing = ezdxf.read(io.StringIO(text, newline=None))
        drawing.dxfversion = "AC1015"
        for linetype in drawing.linetypes:  # ezdxf would write their R12 tags into R2000's.
            dashes = [tag.value for tag in linetype.pattern_tags.tags if tag.code == 49]
            linetype.setup_pattern([sum(map(abs, dashes), 0.0), *dashes])
        upgraded = File(_as_bytes(drawing))
    except Exception as error:  # What ezdxf raises for a faulty file is not limited to its own.
        raise ValueError(refusal.format(f"cannot be saved as R2000 ({error})")) from None
    before, after = (Counter(each.type for each in _contents(f)) for f in (file, upgraded))
    if lost := [kind for kind in before - after if kind not in ("SEQEND", "ENDSEC", "SECTION")]:
        raise ValueError(refusal.format(f"would lose its {lost[0]} as R2000"))
    return upgraded


def _as_bytes(drawing: Drawing) -> bytes:
    drawing.write(text := io.StringIO())
    return drawing.encode(text.getvalue())


def _moved(curve: Nurbs, matrix: np.ndarray) -> Nurbs:
    points = curve.points @ matrix[:3, :3] + matrix[3, :3]
    return Nurbs(points, curve.knots, curve.degree, curve.weights)


def _record(name: str, curve: Nurbs) -> Record:
    return Record.of_spline(f"spline {name!r}", name, curve)


def _rewrite(
    original: bytes,
    file: File,
    curves: list[Curve],
    sources: list[Batch],
    stream: BinaryIO,
    results: Iterable[Batch],
) -> str:
    """Only the curves that change are written anew. All other bytes are copied."""
    edits = []
    for source, result in zip(sources, results, strict=True):
        for index, curve in enumerate(curves):
            if index in result.polylines:
                continue
            old, new = curve.spline, result.spline(index)
            had_form = curve.degree == old.degree == new.degree > 1 and not old.is_rational
            if not (had_form and _same_pieces(source.path(index), result.path(index))):
                try:
                    edits += curve.replace(clamped(new, "DXF"))
                except BadCurve as error:
                    kind = "polyline" if curve.segments else "spline"
                    raise ValueError(f"{kind} {curve.name!r} {error.reason}") from None
    stream.write(b"".join(file.edited(edits)) if edits else original)
    upgraded = edits and file.data is not original
    return "R12 has no splines, so the drawing is written anew as R2000" if upgraded else ""


def _same_pieces(old: np.ndarray, new: np.ndarray) -> bool:
    """But for rounding. A spline that had to be made smoother may have as many as before."""
    return old.shape == new.shape and np.abs(new - old).max() <= 1e-13 * np.abs(old).max()


def write_dxf(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """A new drawing with no units, and an entity for each curve, or each part between its gaps."""
    drawing = ezdxf.new(units=0)
    space = drawing.modelspace()
    splines = (batch.spline(index) for batch in batches for index in range(len(batch)))
    for curve in (clamped(part, "DXF") for each in splines for part in unbroken_parts(each)):
        points = np.pad(curve.points, [(0, 0), (0, 3 - curve.points.shape[1])])
        vertices, closed = open_vertices(points)
        if curve.degree > 1:
            spline = space.add_spline(degree=curve.degree)
            spline.control_points, spline.knots = points.tolist(), curve.knots.tolist()
            spline.dxf.knot_tolerance = knot_tolerance(curve)
        elif is_level(points):
            # `add_lwpolyline` would copy its array again for each point.
            polyline = space.add_lwpolyline(
                [], close=closed, dxfattribs={"elevation": points[0, 2]}
            )
            polyline.lwpoints.extend(np.pad(vertices[:, :2], [(0, 0), (0, 3)]).tolist())
        else:
            space.add_polyline3d(vertices.tolist(), close=closed)
    stream.write(_as_bytes(drawing))
