"""Files from outside the project. A test that needs one skips when it is absent."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def system(path):
    if not Path(path).exists():
        pytest.skip(f"{path} is not here")
    return Path(path)


def shared(name):
    return system(ROOT.parent / "shared" / name)
