"""Points that lie on a curve, in tables, airfoil files, JSON and NPY."""

import io
import json

import numpy as np
import pytest

from jaxbez.formats.curves.files import read_curves
from jaxbez.formats.curves.interpolant import interpolant
from tests.formats.curves.test_files import saved
from tests.geometry import polyline


def naca(count):
    """NACA 0012 in Selig's order, with `count` points on each surface."""
    x = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    y = 0.6 * (0.2969 * np.sqrt(x) + np.polyval([-0.1015, 0.2843, -0.3516, -0.126, 0], x))
    return np.vstack([np.column_stack([x, y])[::-1], np.column_stack([x, -y])[1:]]).round(7)


def rows(points, between="  "):
    return "".join(f" {x:.7f}{between}{y:.7f}\n" for x, y in points)


def read(data):
    """The file, and each curve's points without repeats."""
    data = data.encode() if isinstance(data, str) else data
    file = read_curves(io.BytesIO(data), points=True)
    (batch,) = file.batches
    paths = map(batch.path, range(len(batch)))
    return file, [np.vstack([p[0, 0], p[(p[:, 0] != p[:, 1]).any(axis=1), 1]]) for p in paths]


FOIL = naca(12)
SELIG, UPPER, LOWER = rows(FOIL), rows(FOIL[11::-1]), rows(FOIL[11:])
AIRFOILS = {
    "Selig": "NACA 0012\n" + SELIG,
    "no title": SELIG,
    "a title of numbers": "S 5020 2,0/8,7\n" + SELIG,
    "a number for a title": "0012\r\n" + SELIG.replace("\n", "\r\n"),
    "tabs": "NACA\t0012\n" + rows(FOIL, "\t"),
    "decimal commas": "NACA 0012\n" + SELIG.replace(".", ","),
    "notes": f"E 387\n{SELIG}\n------\nThickness: 12.0 %\n28/12/2005\nM\n",
    "MSES": "wing\n -2.0 3.0 -2.5 3.5\n" + SELIG,
    "per chord": "x/c,y/c\n" + rows(FOIL, ","),
    "Lednicer": f"NACA 0012 AIRFOIL\n  12.  12.\n\n{UPPER}\n{LOWER}",
    "Lednicer, packed": f"NACA 0012\n12 12\n{UPPER}{LOWER}",
    "Lednicer without counts": f"x/c y/c\n{UPPER}\n{LOWER}",
}


@pytest.mark.parametrize("text", AIRFOILS.values(), ids=AIRFOILS)
def test_an_airfoil_comes_in_seligs_order(text):
    file, (points,) = read(text)
    assert file.is_airfoil and np.array_equal(points, FOIL)


@pytest.mark.parametrize("name", ["Selig", "per chord", "Lednicer", "notes"])
def test_an_airfoil_is_not_taken_for_control_points(name):
    with pytest.raises(ValueError, match="give --points"):
        read_curves(io.BytesIO(AIRFOILS[name].encode()))


POINTS = [[0, 0], [4, 0.5], [4, 3], [0, 0]]
X, Y = map(list, zip(*POINTS, strict=True))
TRIANGLES = {
    "CSV": "x;y\n0;0\n4;0,5\n4;3\n4;3\n0;0",
    "a list": json.dumps(POINTS),
    "objects": json.dumps([{"x": x, "y": y} for x, y in POINTS]),
    "a point a line": "\n".join(json.dumps({"x": x, "y": y}) for x, y in POINTS),
    "a list a line": "\n".join(map(json.dumps, POINTS)),
    "columns": json.dumps({"x": X, "y": Y}),
    "named columns": json.dumps([{"name": "a", "X": X, "Y": Y}]),
    "closed": json.dumps({"points": POINTS[:3], "closed": True, "type": "polyline"}),
    "a polygon": json.dumps({"curves": [{"points": POINTS[:3]}], "type": "Polygon"}),
    "NPY": saved(np.save, np.array(POINTS)),
    "NPZ": saved(np.savez, stroke=np.array(POINTS)),
}


@pytest.mark.parametrize("data", TRIANGLES.values(), ids=TRIANGLES)
def test_points_as_programs_save_them(data):
    file, (points,) = read(data)
    assert points.tolist() == POINTS and not file.is_airfoil


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("x,y\n1,2", "has this one point"),
        ("x\n1\n2\n3", "one coordinate for each point"),
        ("[[1, 2]]", "at least two points"),
        ("x,y\n0,0\nNaN,1\n2,2", "line 3: 'NaN' is not a plain number"),
        (f"wing\nNaN 0.1\n{SELIG}", "line 2"),
        (f"wing\n1.0 O.1\n{SELIG}", "line 2"),
        (f"wing\n1.0000 ......\n{SELIG}", "line 2"),
        (f"wing\n{SELIG}1.0\n", "line 25: a coordinate is missing"),
        (f"wing\n{SELIG}nan nan\n", "line 25"),
        (f"wing\n{rows(FOIL[:5])}lower side\n{rows(FOIL[5:])}", "line 7"),
        (f"wing\n13 12\n{UPPER}{LOWER}", "line 2 counts 13 and 12 points, but .* have 12 and 12"),
        ("0 0\n1 1\n\n5 5\n6 7", "a gap in the rows"),
        (json.dumps({"x": X, "y": Y[1:]}), "equally long"),
        (json.dumps({"pieces": [POINTS]}), "its points are control points"),
        (saved(np.save, FOIL.T), "2 rows of 23 coordinates; give a point a row"),
        ("0\nSECTION\n", "is a drawing; --thin --corner-angle"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_no_row_is_dropped_or_guessed_at(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_the_interpolant_is_smooth_but_for_corners():
    def through(points, angle):
        points = np.asarray(points, float)
        return interpolant(np.stack([points[:-1], points[1:]], axis=1), angle)

    turns = np.arange(13) % 12 * np.pi / 6
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    assert np.abs(np.hypot(*polyline(through(ring, 120)).T) - 1).max() < 3e-4
    # Half of it, closed by its diameter, and started in the middle of the arc.
    half = polyline(through(ring[[3, 4, 5, 6, 6, 0, 1, 2, 3]], 90))
    assert (
        np.abs(np.hypot(*half[half[:, 1] > 1e-9].T) - 1).max() < 5e-3 and half[:, 1].min() > -1e-9
    )
