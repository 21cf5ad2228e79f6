"""Choose a reader by a file's content and name, and a writer by format."""

import codecs
import io
import json
import re
from collections.abc import Iterable
from typing import BinaryIO

from jaxbez.formats.curves.batch import Batch, CurveFile
from jaxbez.formats.curves.csv_files import read_csv, write_csv
from jaxbez.formats.curves.json_files import read_json, write_json, write_json_lines
from jaxbez.formats.curves.numpy_files import NPY_MAGIC, read_npy, read_npz, write_npy, write_npz

# Also after a comment or a Markdown fence, so that the message can name those.
JSON_START = re.compile(r"\s*((//|/\*|```).*+\s*)*+[\[{]")
DXF_START = re.compile(
    rb"AutoCAD Binary DXF|(\xef\xbb\xbf)?(\s*999 *(\r*+\n|\r)[^\r\n]*+)*+\s*0+ *[\r\n]+SECTION"
)

WRITERS = {"npz": write_npz, "csv": write_csv, "json": write_json, "jsonl": write_json_lines}

_ARRAY = "save the control points as NPY, CSV or JSON"
_MODEL = "read its edges in Python, and pass them to jaxbez.approximate"

# Files that are not curve files: how each starts, its name, and the advice.
FOREIGN_FORMATS = [
    (rb"MATLAB \d", "a MATLAB file", "save the control points as CSV, with writematrix"),
    (rb"\x89HDF", "an HDF5 file", _ARRAY),
    (rb"PAR1|ARROW1", "a Parquet or Arrow file", _ARRAY),
    (rb"SQLite format", "an SQLite database", _ARRAY),
    (rb"\x80[\x02-\x05]", "a pickle, which is never read", _ARRAY),
    (rb"\xd0\xcf\x11\xe0", "an old Office file", "save the sheet as CSV"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed", "unpack it first"),
    (rb"AC10\d\d\0", "a DWG drawing", "save it as DXF"),
    (rb"3D Geometry File", "a Rhino model", _MODEL),
    (rb"ISO-10303-21", "a STEP model", _MODEL),
    (rb".{72}S[ 0]{6}1\r?\n", "an IGES model", _MODEL),
    (rb"DBRep_Drawable|\s*CASCADE Topology", "an OpenCascade model", _MODEL),
    (rb"OTTO\0|ttcf\0|wOF[F2]", "a font", "use jaxbez font"),
    (rb"(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<svg", "an SVG drawing", "use jaxbez svg"),
    (rb"%PDF|\x89PNG|\xff\xd8\xff", "a picture or a PDF", _ARRAY),
]


def read_curves(
    stream: BinaryIO,
    named: str | None = None,
    rewrite: bool = False,
    polylines: int = 0,
    points: bool = False,
) -> CurveFile:
    """Open a curve file of any format.

    An NPY file is read as its batches are asked for; the others are read and checked at once.

    Args:
        stream: The file, at its start.
        named: The format that its name suggests, if any.
        rewrite: Open a drawing to be written again.
        polylines: The degree that a drawing's polylines will get, or 0 not to read them.
        points: The file's points lie on its curves, which come back as chains of lines.
    """
    file = _read(stream, named, rewrite, polylines, points)
    return file._replace(batches=map(Batch.as_polylines, file.batches)) if points else file


def _read(
    stream: BinaryIO, named: str | None, rewrite: bool, polylines: int, points: bool
) -> CurveFile:
    start = stream.read(len(NPY_MAGIC))
    if start == NPY_MAGIC:
        return read_npy(stream)
    data = start + stream.read()
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(io.BytesIO(data))
    if named in ("npy", "npz"):
        raise ValueError(f"is not an {named.upper()} file; pickles are never read")
    for opening, name, advice in FOREIGN_FORMATS:
        if re.match(opening, data[:2000]):
            raise ValueError(f"is {name}; {advice}")
    if named == "dxf" or DXF_START.match(data):
        if points:
            raise ValueError("is a drawing; --thin --corner-angle fits curves to its polylines")
        from jaxbez.formats.dxf.drawing import read_dxf

        return read_dxf(data, rewrite, polylines)
    text = _decode(data)
    if named == "csv" or not (named or JSON_START.match(text)):
        return read_csv(text, points)
    return read_json(text, named, points)


def write_curves(
    stream: BinaryIO, format: str, batches: Iterable[Batch], shape: tuple[int, ...]
) -> None:
    """Write batches whose pieces have one degree. Together they have the batch shape `shape`."""
    if format == "npy":
        write_npy(stream, batches, shape)
    elif format == "dxf":
        from jaxbez.formats.dxf.drawing import write_dxf

        write_dxf(stream, batches)
    else:
        WRITERS[format](stream, batches)


def _decode(data: bytes) -> str:
    """UTF-8, or UTF-16 or UTF-32 as a byte-order mark or the zero bytes show."""
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        before = codecs.decode(error.object[: error.start], error.encoding, "ignore")
        line = len(re.split(r"\r\n|\r|\n", before))
        raise ValueError(
            f"line {line}: byte 0x{error.object[error.start]:02X} is not "
            f"{encoding.removesuffix('-sig').upper()} text; save the file as UTF-8"
        ) from None
    # DOS tools end a file with Ctrl-Z, and files joined end to end keep their byte-order marks.
    return re.sub("(?m)^\ufeff+", "", text.rstrip("\x1a\0"))
