import math

import numpy as np
import pytest

from jaxbez.arrays.plane import arcsine, direction, tangent


def test_trigonometry_agrees_with_the_librarys():
    small = np.logspace(-300, 0, 301)
    angles = np.concatenate([np.linspace(-7, 7, 2001), np.pi * np.arange(-4, 5) / 2])
    assert abs(direction(angles) - np.exp(1j * angles)).max() < 2e-15
    assert direction(-small).imag == pytest.approx(-np.sin(small), rel=1e-15, abs=0)
    for sine in [*small.tolist(), *(1 - small[-17:]).tolist(), *np.linspace(-1, 1, 201).tolist()]:
        assert arcsine(sine) == pytest.approx(math.asin(sine), rel=2e-15, abs=0)
    assert tangent(-1.2) == pytest.approx(math.tan(-1.2), rel=1e-14)
    assert 1e15 < abs(tangent(math.pi / 2)) < math.inf
