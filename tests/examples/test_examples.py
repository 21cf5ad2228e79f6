"""Each example runs as the docs say, leaves a picture, and shows that it did its job."""

import re

import matplotlib.image
import numpy as np
import ots
import pytest

from examples.example_font import font_or_example
from jaxbez import outlines
from tests.geometry import hausdorff, polyline
from tests.outside import ROOT
from tests.paths.test_parameters import structure
from tests.processes import python


@pytest.fixture
def example(tmp_path):
    """Run an example at small size, and return the numbers on each line that it prints."""

    def run(name, **environment):
        script = f"examples/{name}.py"
        done = python(script, "--small", "--out", tmp_path, MPLBACKEND="agg", **environment)
        assert matplotlib.image.imread(tmp_path / f"{name}.png").std() > 0.02
        lines = [line for line in done.stdout.splitlines() if not line.startswith("wrote")]
        numbers = (re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?", line) for line in lines)
        return [list(map(float, row)) for row in numbers if row]

    return run


def test_the_method_page_opens_with_the_paper_by_hand_which_finds_what_reduce_finds():
    assert "agree" in python("examples/paper_by_hand.py").stdout
    script = (ROOT / "examples/paper_by_hand.py").read_text()
    assert script in (ROOT / "docs/method.md").read_text().split("\n## ")[0]


def test_paper_tables(example):
    table = np.array(example("paper_tables"))
    assert table.shape == (5, 11)
    strict, hybrid, geometric = table[:, 5::2].T
    assert (geometric < hybrid).all() and (hybrid < strict).all()


def test_trajectory_keeps_its_limits_from_every_seed(example):
    _, length, room, curvature, limit = np.transpose(example("trajectory"))
    assert len(length) == 8 and (length < 11.5).all()
    assert (room > 0).all() and (curvature <= limit).all()


def written_and_source(folder, name):
    assert ots.sanitize(str(folder / name), capture_output=True).returncode == 0
    return (outlines.from_font(folder / each) for each in (name, "Example.otf"))


def test_fit_glyph_converges_on_eight_letters_and_keeps_their_joins_smooth(example, tmp_path):
    before, after = np.transpose(example("fit_glyph"))
    assert len(after) == 8 and (after < 6).all() and (after < before / 8).all()
    fitted, source = written_and_source(tmp_path, "fit_glyph.otf")
    np.testing.assert_array_equal(fitted.contours, source.contours)
    (_, new_turns, new_bends), (_, turns, bends) = (
        structure(e, e.points) for e in (fitted, source)
    )
    smooth = abs(turns) < 1
    assert smooth.sum() > 30 and abs(new_turns - turns)[smooth].max() < 0.01
    assert new_bends[bends < 1e-9].max() < 1e-9


def test_font_on_device_shares_the_curves_out_and_keeps_the_tolerance(example, tmp_path):
    lines = example("font_on_device", JAX_NUM_CPU_DEVICES=4, JAX_PLATFORMS="cpu")
    assert [51, 4, 13] in lines  # Cubics, devices, and cubics on each.
    converted, source = written_and_source(tmp_path, "font_on_device.ttf")
    assert converted.closed == source.closed
    for row, closed in enumerate(source.closed):
        for contour in range(len(closed)):
            new, old = (
                polyline(each.points[row, each.contours[row] == contour], 100)
                for each in (converted, source)
            )
            assert hausdorff(new, old) <= 1
            areas = [np.sum(line[:-1, 0] * np.diff(line[:, 1])) for line in (new, old)]
            assert areas[0] * areas[1] < 0


def test_an_example_names_a_file_that_is_no_font(tmp_path):
    for file in tmp_path / "absent.otf", ROOT / "README.md":
        with pytest.raises(SystemExit, match=f"cannot read .*{file.name}"):
            font_or_example(file, tmp_path)


def test_train_network(example):
    (afterwards,), (through,) = example("train_network")
    assert through < 0.8 * afterwards


def test_choose_weights(example):
    *fixed, found = (row[-1] for row in example("choose_weights"))
    assert len(fixed) == 5 and found < min(fixed)


def test_editor(example):
    drawn, dragged = example("editor")
    assert drawn != dragged
    assert dragged == sorted(dragged, reverse=True)


def test_truetype_friendly(example):
    (before, after), *_ = example("truetype_friendly")
    assert after < before
