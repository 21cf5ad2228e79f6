"""Each example runs as the docs say, leaves a picture, and shows that it did its job."""

import re

import matplotlib.image
import numpy as np
import pytest

from tests.outside import ROOT
from tests.processes import python


@pytest.fixture
def example(tmp_path):
    """Run an example at small size, and return the numbers on each line that it prints."""

    def run(name):
        script = f"examples/{name}.py"
        done = python(script, "--small", "--out", tmp_path, MPLBACKEND="agg")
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


def test_outline_converges_from_every_seed(example):
    _, before, after = np.transpose(example("outline"))
    assert len(after) == 8 and (after < before / 50).all()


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
