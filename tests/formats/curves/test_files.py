"""What is written is read, in every format; and JSON and NumPy files from elsewhere."""

import csv
import io
import json
import zipfile

import numpy as np
import pytest

from jaxbez.formats.curves import numpy_files
from jaxbez.formats.curves.batch import Batch
from jaxbez.formats.curves.files import read_curves, write_curves

ARCH, LINE = [[0, 0.5], [1, 2], [3, 0]], [[5, 5], [6, 7]]
NAMES = [
    *("=1+1", "+x", "-x", "@SUM(A1)", "\t=1", "007", "12", "1e5", "1/2", "Jan-5", "MARCH1", "TRUE"),
    *("'quoted", "", " padded ", "#1", "a,b", 'say "hi"', "two\r\nlines", "x;=1", "翼 é", "wing"),
]


def read(data, named=None):
    data = data.encode() if isinstance(data, str) else data
    (batch,) = read_curves(io.BytesIO(data), named).batches
    return batch


def written(format, *batches):
    stream = io.BytesIO()
    write_curves(stream, format, batches, (sum(map(len, batches)),))
    return stream.getvalue()


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


def points(count, dimension=2):
    random = np.random.default_rng(0)
    shape = (count, 4, dimension)
    return random.normal(size=shape) * 10.0 ** random.integers(-20, 20, shape)


@pytest.mark.parametrize("format", ["json", "jsonl", "csv", "npy", "npz"])
@pytest.mark.parametrize("dimension", [1, 2, 3, 11])
def test_points_come_back_to_the_last_bit(format, dimension):
    curves = points(5, dimension)
    data = written(format, Batch(curves[:3]), Batch(curves[3:], first=3))
    assert read_curves(io.BytesIO(data)).format == format
    assert (np.array(read(data).pieces) == curves).all() and read(data).counts is None


@pytest.mark.parametrize("format", ["json", "jsonl", "csv", "npz"])
@pytest.mark.parametrize("names", [NAMES, [7, 0, 12]])
def test_names_and_chains_come_back(format, names):
    counts = np.arange(len(names)) % 3 + 1
    back = read(written(format, Batch(points(counts.sum()), counts, names)))
    assert back.names == names and (back.counts == counts).all()
    assert (np.array(back.pieces) == points(counts.sum())).all()


def test_the_written_forms():
    plain = Batch(np.array([LINE], float))
    chained = Batch(np.array([LINE, LINE], float), np.array([2]), ["a"])
    assert json.loads(written("json", plain)) == {"curves": [{"points": LINE}]}
    assert json.loads(written("jsonl", chained)) == {"name": "a", "pieces": [LINE, LINE]}
    assert written("csv", plain) == b"curve,x,y\n0,5.0,5.0\n0,6.0,7.0\n"
    assert written("csv", chained).startswith(b"curve,piece,x,y\na,0,5.0,5.0\na,0,6.0,7.0\na,1,")
    assert np.load(io.BytesIO(written("npy", plain))).tolist() == [LINE]
    with np.load(io.BytesIO(written("npz", chained))) as archive:
        arrays = {key: array.tolist() for key, array in archive.items()}
    assert arrays == {"points": [LINE, LINE], "counts": [2], "names": ["a"]}


def test_csv_names_stay_text_in_a_spreadsheet():
    data = written("csv", Batch(points(len(NAMES)), names=NAMES))
    assert data.startswith(b"\xef\xbb\xbf")
    cells = [row[0] for row in csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""))]
    assert cells[1::4] == ["'" + name for name in NAMES[:16]] + NAMES[16:]


def test_what_a_format_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="two curves are named a"):
        written("csv", Batch(points(2), names=["a", "a"]))
    with pytest.raises(ValueError, match="NPY cannot hold"):
        written("npy", Batch(points(2), np.array([2])))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (json.dumps([ARCH, LINE]), None),
        (f"{ARCH}\r\n\r\n{LINE}\r\n", None),
        (json.dumps({"a": ARCH, "b": LINE}), ["a", "b"]),
        (json.dumps({"units": "mm", "Curves": {"a": {"Points": ARCH}, "b": LINE}}), ["a", "b"]),
        (json.dumps([{"NAME": "a", "control_points": ARCH}, {"points": LINE}]), ["a", None]),
        (json.dumps([[{"y": y, "X": x} for x, y in curve] for curve in (ARCH, LINE)]), None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_in_its_usual_shapes(text, names, encoding):
    batch = read(text.encode(encoding))
    assert [piece.tolist() for piece in batch.pieces] == [ARCH, LINE] and batch.names == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "no curves"),
        ("[[0, 0],\n [1, 1],]", "line 2, column [89]: not valid JSON"),
        (f"{ARCH}\n[[0, 0], [1, NaN]]", "line 2: curve 1: NaN is not a finite"),
        (f"// wing\n{ARCH}", "line 1, column 1: .*JSON has no comments"),
        (f"```json\n{ARCH}\n```", "remove the Markdown fence"),
        (f"{{'points': {ARCH}}}", "straight double quotes"),
        (f'{{"points": {ARCH},\n}}', "trailing comma"),
        ('[["0", "0"], ["1", "1"]]', "write numbers without quotes"),
        (json.dumps({"points": ARCH, "degree": "1"}), "without quotes, under 'degree'"),
        (json.dumps({"points": ARCH, "w": ["1", "2", "1"]}), "without quotes, under 'w'"),
        (json.dumps({"points": ARCH, "t": [0, 0, None, 2, 2]}), "only numbers.* under 't'"),
        ("[[0, 0], [1, true]]", "true is not a finite number"),
        (f"[[0, 0], [1, 1{'0' * 400}]]", "not a finite number"),
        ("[[0, 0], [1]]", "differ in their number of coordinates"),
        ("[[0, 0]]", "at least two"),
        ("[0, 1, 2]", "expected a list of points"),
        ("[[[0, 0], [1, 1]], [[0], [1]]]", "curve 1: points have 1 coordinates here, but 2"),
        (json.dumps({"name": "a", "points": ARCH, "Weights": [1, 0, 1]}), "'a' has the weight 0"),
        (json.dumps([{"x": 0, "y": 0, "w": 2}] * 2), 'under "weights"'),
        (json.dumps({"points": ARCH, "knots": [0, 0, 1, 1], "degree": 2}), "has 4 knots"),
        (json.dumps({"points": ARCH, "knot_vector": [0, 1, 2, 3, 4]}), 'give its "degree"'),
        (json.dumps({"curves": [ARCH], "knotvector": [0, 1]}), "has 2 knots"),
        (json.dumps({"points": ARCH, "weight": [1, 2, 1]}), "key 'weight', which may change"),
        (json.dumps({"points": ARCH, "rho": [1, 2, 1]}), "key 'rho'"),
        (json.dumps({"points": ARCH, "type": "NURBS"}), "key 'type'"),
        (json.dumps({"points": ARCH, "closed": True}), "key 'closed'"),
        (json.dumps({"curves": [ARCH], "transform": [[2, 0], [0, 2]]}), "key 'transform'"),
        (json.dumps({"points": ARCH, "degree": 1}), "degree 1 but not 2 points"),
        (json.dumps({"pieces": []}), "one or more pieces"),
        (json.dumps({"name": [], "points": ARCH}), "a name is text"),
        (f'{{"a": {ARCH}, "a": {LINE}}}', "'a' appears twice"),
        pytest.param("[" * 200_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_json(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


class Pipe(io.BytesIO):
    def seekable(self):
        return False


@pytest.mark.parametrize("stream", [io.BytesIO, Pipe])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(4, 2), (10, 4, 2), (2, 5, 4, 2)])
@pytest.mark.parametrize("dtype", [">f8", "i2"])
def test_npy_of_any_layout_is_read_in_batches(monkeypatch, stream, order, shape, dtype):
    monkeypatch.setattr(numpy_files, "BATCH_BYTES", 3 * 64)
    array = np.arange(np.prod(shape)).reshape(shape).astype(dtype, order=order)
    file = read_curves(stream(saved(np.save, array)))
    batches = list(file.batches)
    assert file.shape == shape[:-2]
    assert (np.concatenate([batch.pieces for batch in batches]) == array.reshape(-1, 4, 2)).all()
    if shape == (10, 4, 2) and (order == "C" or stream is not Pipe):
        assert [batch.first for batch in batches] == [0, 3, 6, 9]


def test_npz_of_named_arrays():
    batch = read(saved(np.savez_compressed, arch=ARCH, lines=[LINE, LINE]))
    assert batch.names == ["arch", "lines/0", "lines/1"]
    assert [piece.tolist() for piece in batch.pieces] == [ARCH, LINE, LINE]


def zipped(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved(np.save, np.array([ARCH, LINE], object)), "pickled"),
        (saved(np.savez, np.array([ARCH, LINE], object)), "pickled"),
        (b"\x80\x04K\x01.", "not an NPY file"),
        (saved(np.save, points(3))[:-1], "cut short"),
        (saved(np.save, points(3))[:40], "damaged NPY header"),
        (saved(np.save, np.zeros(4)), r"has shape \(4,\)"),
        (saved(np.save, np.zeros((0, 4, 2))), "no curves"),
        (saved(np.save, np.zeros((4, 2), complex)), "not real numbers"),
        (saved(np.savez, points=points(3))[:-30], "not a sound NPZ"),
        (saved(np.savez, points=points(3), counts=[1, 1]), "add up to 3"),
        (saved(np.savez, points=points(3), names=["a"]), "each of 3 curves"),
        (saved(np.savez, points=ARCH, weights=[1, 2, 1]), "rational"),
        (saved(zipped), "save a spreadsheet as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_numpy_files(data, message):
    with pytest.raises(ValueError, match=message):
        read(data, "npy")
