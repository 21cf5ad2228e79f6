"""Curves in NumPy's NPY and NPZ. Nothing is ever unpickled."""

import io
import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from tokenize import TokenError
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from jaxbez.formats.curves.batch import RATIONAL, Batch, CurveFile, Name, Record, gather

NPY_MAGIC = b"\x93NUMPY"
CUT_SHORT = "is cut short: it does not hold all of an array of shape {}"

# Bytes of input in a batch. The work on one takes several times this in memory; much smaller
# batches would leave the kernels' last chunks part empty.
BATCH_BYTES = 32 << 20


def read_npy(stream: BinaryIO) -> CurveFile:
    """Open an array ``(..., degree + 1, dimension)``; `stream` is just past NPY_MAGIC."""
    try:
        old = stream.read(2)[:1] == b"\x01"
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    except (ValueError, TokenError) as error:
        raise ValueError(f"has a damaged NPY header: {error}") from None
    _check(shape, dtype, "the array")
    if stream.seekable():
        start = stream.tell()
        if stream.seek(0, io.SEEK_END) - start < math.prod(shape) * dtype.itemsize:
            raise ValueError(CUT_SHORT.format(shape))
        stream.seek(start)
    return CurveFile("npy", shape[:-2], _npy_batches(stream, shape, fortran, dtype))


def _npy_batches(
    stream: BinaryIO, shape: tuple[int, ...], fortran: bool, dtype: np.dtype
) -> Iterator[Batch]:
    # Plain reads, because the pages of a memory map would count as this process's memory.
    def read(count: int) -> np.ndarray:
        data = stream.read(count * dtype.itemsize)
        if len(data) < count * dtype.itemsize:
            raise ValueError(CUT_SHORT.format(shape))
        return np.frombuffer(data, dtype)

    def read_column(column: int, first: int, count: int) -> np.ndarray:
        stream.seek(start + (column * total + first) * dtype.itemsize)
        return read(count)

    total, each = math.prod(shape[:-2]), math.prod(shape[-2:])
    if fortran and not (len(shape) == 3 and stream.seekable()):
        yield Batch(_floats(read(total * each).reshape(shape, order="F").reshape(-1, *shape[-2:])))
        return
    start = stream.tell() if fortran else 0
    step = max(1, BATCH_BYTES // (8 * each))
    for first in range(0, total, step):
        count = min(step, total - first)
        if fortran:
            flat = np.concatenate([read_column(column, first, count) for column in range(each)])
        else:
            flat = read(count * each)
        curves = flat.reshape((count, *shape[-2:]), order="F" if fortran else "C")
        yield Batch(_floats(curves), first=first)


def _check(shape: tuple[int, ...], dtype: np.dtype, what: str) -> None:
    if dtype.hasobject:
        raise ValueError(f"{what} holds pickled objects, which are never read; use plain arrays")
    if dtype.kind not in "iuf":
        raise ValueError(f"{what} holds {dtype}, not real numbers")
    if len(shape) < 2 or shape[-2] < 2 or shape[-1] < 1 or min(shape) < 0:
        raise ValueError(f"{what} has shape {shape}, not (..., two points or more, dimension)")
    if 0 in shape:
        raise ValueError(f"{what} holds no curves")


def _floats(array: np.ndarray) -> np.ndarray:
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return np.ascontiguousarray(array, np.float32 if single else np.float64)


def read_npz(stream: BinaryIO) -> CurveFile:
    """Read "points" with optional "counts" and "names"; or else any arrays, named by their keys."""
    try:
        with np.load(stream, allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive}
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        TokenError,
        RuntimeError,
        ValueError,
    ) as error:
        if isinstance(error, ValueError) and "pickle" in str(error):
            raise ValueError("holds pickled objects, which are never read") from None
        raise ValueError(f"is not a sound NPZ file: {error}") from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise ValueError("is a zip archive but not an NPZ file; save a spreadsheet as CSV")
    fields = {key.lower(): array for key, array in arrays.items()}
    if any("weight" in key for key in fields):
        raise ValueError(RATIONAL)
    if any("knot" in key for key in fields) or fields.keys() >= {"t", "c", "k"}:
        raise ValueError('holds knots, which are read only from DXF, and as "knots" in JSON')
    if "points" in fields and fields.keys() <= {"points", "counts", "names"}:
        return _read_fields(**fields)
    records = []
    for key, array in arrays.items():
        place = f"array {key!r}"
        _check(array.shape, array.dtype, place)
        if len(arrays) == 1 and array.ndim > 2:
            return _read_fields(array)
        for index, curve in enumerate(array.astype(float).reshape(-1, *array.shape[-2:])):
            name = key if array.ndim == 2 else f"{key}/{index}"
            records.append(Record(place, name, [curve], False))
    return gather("npz", records)


def _read_fields(
    points: np.ndarray, counts: np.ndarray | None = None, names: np.ndarray | None = None
) -> CurveFile:
    _check(points.shape, points.dtype, "the array of points")
    pieces, shape = _floats(points).reshape(-1, *points.shape[-2:]), points.shape[:-2]
    if counts is not None:
        whole = counts.ndim == 1 and counts.dtype.kind in "iu" and (counts > 0).all()
        if not whole or sum(counts.tolist()) != len(pieces):
            raise ValueError(f"'counts' must list numbers above 0 that add up to {len(pieces)}")
        counts, shape = counts.astype(int), counts.shape
    if names is not None and (names.size != math.prod(shape) or names.dtype.kind not in "Uiu"):
        raise ValueError(
            f"'names' must hold a text or integer for each of {math.prod(shape)} curves"
        )
    listed = None if names is None else names.ravel().tolist()
    return CurveFile("npz", shape, [Batch(pieces, counts, listed)])


def _write_header(stream: IO[bytes], shape: tuple[int, ...], like: np.ndarray) -> None:
    header = {"descr": like.dtype.str, "fortran_order": False, "shape": shape + like.shape[1:]}
    npy.write_array_header_1_0(stream, header)


def write_npy(stream: BinaryIO, batches: Iterable[Batch], shape: tuple[int, ...]) -> None:
    """One array of batch shape `shape`, which has no room for names or chains."""
    for index, batch in enumerate(batches):
        if batch.counts is not None:
            raise ValueError("NPY cannot hold curves made of pieces; write NPZ, JSON or CSV")
        pieces = np.ascontiguousarray(batch.pieces)
        if index == 0:
            _write_header(stream, shape, pieces)
        stream.write(pieces.data)


def write_npz(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """ "points" ``(pieces, degree + 1, dimension)``, then "counts" and "names" if there are any."""
    total, counts = 0, []
    names: list[Name] = []
    # The header comes first and gives the length, so the points wait on disk until it is known.
    with tempfile.TemporaryFile() as spool:
        for batch in batches:
            pieces = np.ascontiguousarray(batch.pieces)
            spool.write(pieces.data)
            total += len(pieces)
            if batch.counts is not None:
                counts.append(batch.counts)
            if batch.names is not None:
                names += map(batch.label, range(len(batch)))
        extras = {"counts": np.concatenate(counts)} if counts else {}
        if names:
            numbered = all(isinstance(name, int) and abs(name) < 2**63 for name in names)
            extras["names"] = np.array(names if numbered else list(map(str, names)))
        spool.seek(0)
        with zipfile.ZipFile(stream, "w") as archive:
            with archive.open("points.npy", "w", force_zip64=True) as member:
                _write_header(member, (total,), pieces)
                shutil.copyfileobj(spool, member)
            for key, array in extras.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)
