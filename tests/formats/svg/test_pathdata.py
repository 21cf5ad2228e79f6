import re
from decimal import Decimal

import numpy as np
import pytest

from tests.formats.svg.drawings import ARCH, beziers, converted, distance, new_data, svg

PATHS = {
    "absolute": ARCH,
    "relative": "m2 18c0-12 7-16 16-16l3 3",
    "S after C": ARCH + "S30 20 40 5s9 9 1 12",
    "S after a line": "M1 1L5 5S20 30 30 5",
    "S after a quadratic": "M1 1Q5 9 9 1S20 30 30 5",
    "S after a close": ARCH + "zs9 9 1 12",
    "T after C": ARCH + "T30 20T40 5",
    "repeated t after c": "m1 1c0 9 9 9 9 0t5 5,5-5 5 5",
    "T after Q": "M0 0Q5 9 9 1T20 4C30 9 30 20 5 20",
    "repeated arguments": "M0,0 C0,9,9,9,9,0, 9,-9,20,-9,20,3 , 20,9,30,9,30,0",
    "packed numbers": "M.5.5c.1.9 5.5.5 6-5.5e-1+1-2 3E+0-4 5.-.5",
    "packed arc flags": "M1 1a5 5 0 015 5c0 9 9 9 9 0A5 5 30 1,0.5.5C9 9 9 0 20 0",
    "lines after a move": "m1 1 5 5 5-5c0 9 9 9 9 0h4v3H30V9s9 9 1 12",
    "two subpaths": "m1 1c0 9 9 9 9 0z m20 0c0 9 9 9 9 0Z\n\tc-9 0-9 9 0 9",
    "a loop": "M0 0C30 20-10 20 20 0",
    "a cusp": "M0 0C20 20 0 20 20 0",
    "handles on their points": "M0 0C0 0 9 9 20 0C30-9 40 0 40 0",
    "a point": "M0 0L5 5C5 5 5 5 5 5c0 0 0 0 0 0L9 0",
    "far away": "M100000.125 -200000.5C100000.125 -200020 100009 -200030 100030 -200030",
}


@pytest.mark.parametrize("data", PATHS.values(), ids=PATHS)
def test_the_grammar(data):
    result = new_data(data)
    assert not re.search("[CcSs]|, *[A-Za-z]", result)
    assert distance(data, result) <= 0.01


def test_random_paths_agree_with_another_parser():
    random = np.random.default_rng(0)
    counts = dict(zip("MLHVCSQTZ", (2, 2, 1, 1, 6, 4, 4, 2, 0), strict=True))
    for _ in range(15):
        data = "M1 2"
        for letter in random.choice(list("MLHVCCSSQTTZ"), 12):
            numbers = random.uniform(-20, 20, counts[letter] * random.integers(1, 3)).round(2)
            data += random.choice([letter, letter.lower()]) + " ".join(map(str, numbers))
        assert distance(data, new_data(data, 0.05)) <= 0.05


def test_lines_arcs_and_spacing_stay_as_written():
    before, after = "M 1.50,2.0 \n  a5 5 0 015 5 h+3e0\r\n", "  L 07 , .5 z "
    result = new_data(f"{before}c0 9 9 9 9 0{after}")
    assert re.fullmatch(f"{re.escape(before)}q[-0-9. ]+t[-0-9. ]+{re.escape(after)}", result)


def test_a_smooth_quadratic_after_a_cubic_stays_straight():
    assert new_data("m0 0c1 2 2 2 3 0t4 1 4-1") == "m0 0q1.5 3 3 0q0 0 4 1 t4-1"
    assert new_data("M0 0C1 2 2 2 3 0T7 1") == "M0 0Q1.5 3 3 0Q3 0 7 1"


def test_relative_steps_add_up_exactly():
    result = new_data("m0 0" + "c0 3.3333333 2.7182818 5 7.1234567 -0.0000013" * 500, 0.05)
    x = y = 0
    for letter, numbers in re.findall("([qt])([^qt]+)", result):
        steps = [Decimal(word) for word in numbers.split()][2 if letter == "q" else 0 :]
        x, y = x + sum(steps[::2]), y + sum(steps[1::2])
    assert (x, y) == (500 * Decimal("7.1234567"), 500 * Decimal("-0.0000013"))


@pytest.mark.parametrize("tolerance", [1, 0.03, 1e-3])
def test_decimals_follow_the_tolerance(tolerance):
    result = new_data("M0 0C0 90 40 130 170 100", tolerance)
    assert tolerance / 20 < distance("M0 0C0 90 40 130 170 100", result) <= tolerance
    assert max(map(len, re.findall(r"\.(\d+)", result))) <= 3 - np.log10(tolerance)


def test_end_tangents_survive_printing():
    pieces = beziers(new_data("M0.123456 1C0.123456 1.002 0.125 1.003 0.127 1.0041", 0.5))
    assert pieces[1][1][0] == 0.123456
    leg = complex(*(pieces[-1][2] - pieces[-1][1]))
    assert abs(np.angle(leg / (0.002 + 0.0011j))) < 0.01


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ARCH + " 1 2 3 4", "error at character 20"),
        (ARCH + "z5 5", "error at character 20"),
        (ARCH + "a1 1 0 2 0 5 5", "error"),
        (ARCH + "L٣ 1", "error"),
        ("C1 2 3 4 5 6", "error at character 1"),
        ("M0 0C123456", "error"),
        ("M0 0C1e999 0 0 0 1 1", "too large"),
        ("M0 0C1e200 0 0 0 1 1", "finer"),
        ("M0 0C0 1e8 1e8 1e8 1e8 0", "no quadratic spline"),
    ],
)
def test_a_path_that_cannot_be_converted_is_left_and_reported(data, cause):
    drawing, result = converted(svg(f'<path d="{ARCH}"/>\n<path d="{data}"/>'))
    assert drawing.counts["cubics"] == 1
    assert f'\n<path d="{data}"/>'.encode() in result
    ((line, reason),) = drawing.left
    assert line == 2
    assert cause in reason
