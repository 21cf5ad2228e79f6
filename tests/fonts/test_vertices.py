import numpy as np
import pytest
from fontTools.varLib.models import supportScalar
from scipy.optimize import nnls

from jaxbez.fonts.vertices import design_vertices

UP, DOWN = (0, 1, 1), (-1, -1, 0)
SPACES = {
    "corner without a master": [{}, {"a": UP}, {"b": UP}],
    "intermediate": [{}, {"a": (0, 0.4, 1)}, {"a": (0.4, 1, 1), "b": UP}, {"a": DOWN}, {"b": UP}],
    "jumps": [{}, {"a": (0.3, 0.3, 0.8)}, {"a": (0, 0.6, 0.6), "b": UP}, {"a": UP}],
    "spike": [{}, {"a": (0.3, 0.3, 0.3)}, {"a": UP}],
    "ignored tents": [{}, {"a": (-1, 0.5, 1), "b": UP}, {"a": (0.9, 0.5, 1)}, {"a": (0, 0, 1)}],
}


@pytest.mark.parametrize("regions", SPACES.values(), ids=SPACES)
def test_every_location_is_a_blend_of_the_vertices(regions):
    scalars, complete = design_vertices(regions)
    assert complete
    places = [-1, -0.45, 0, 0.1, 0.299, 0.3, 0.301, 0.5, 0.6, 0.601, 0.9, 1]
    for a in places:
        for b in (-1, 0, 0.35, 1):
            wanted = [supportScalar({"a": a, "b": b}, region) for region in regions]
            # The default's column is all ones, so the blend's weights must sum to one.
            assert nnls(scalars.T, np.array(wanted, float))[1] < 1e-9


def test_two_axes_have_four_corners():
    scalars, _ = design_vertices([{}, {"a": UP}, {"b": UP}, {"a": UP, "b": UP}])
    assert scalars.tolist() == [[1, 0, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]]


def test_no_axes_is_one_vertex():
    assert design_vertices([{}]).scalars.tolist() == [[1]]


def test_too_many_vertices_are_sampled_and_said_to_be():
    regions = [{}] + [{axis: tent} for axis in range(20) for tent in (UP, DOWN)]
    scalars, complete = design_vertices(regions, limit=100)
    assert not complete
    assert 41 < len(scalars) <= 100
    masters = np.eye(41)
    masters[:, 0] = 1
    assert {tuple(row) for row in masters} <= {tuple(row) for row in scalars}
