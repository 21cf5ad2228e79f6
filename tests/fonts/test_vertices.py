import itertools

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
    vertices = design_vertices(regions)
    scalars = vertices.scalars
    assert vertices.complete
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
    vertices = design_vertices(regions, limit=100)
    scalars = vertices.scalars
    assert not vertices.complete
    assert 41 < len(scalars) <= 100
    masters = np.eye(41)
    masters[:, 0] = 1
    assert {tuple(row) for row in masters} <= {tuple(row) for row in scalars}


@pytest.mark.parametrize("limit", [1, 4, 12, 256])
def test_no_location_goes_beyond_the_bounds_however_the_regions_are_grouped(limit):
    linked = [*SPACES["intermediate"], *SPACES["jumps"][1:], {"c": UP}, {"c": DOWN}, {"d": UP}]
    vertices = design_vertices(linked, limit)
    assert vertices.complete == (limit == 256)
    steps = [-1, -0.5, 0, 0.2999, 0.3, 0.4, 0.6, 0.6001, 0.8, 1]
    places = itertools.product(steps, (0, 0.5, 1), (-1, 0, 1), (0, 1))
    places = [dict(zip("abcd", place, strict=True)) for place in places]
    scalars = np.array([[supportScalar(place, each) for each in linked] for place in places])
    shifts = np.random.default_rng(0).normal(size=(len(linked), 500, 2)) @ [1, 1j]
    assert (abs(scalars @ shifts).max(axis=0) <= vertices.farthest(shifts) + 1e-9).all()
    assert ((scalars @ shifts.real).max(axis=0) <= vertices.greatest(shifts.real) + 1e-9).all()


def test_separate_axes_are_bounded_as_closely_as_by_all_their_corners():
    regions = [{}] + [{axis: tent} for axis in range(7) for tent in (UP, DOWN)]
    choices = itertools.product([(0, 0), (1, 0), (0, 1)], repeat=7)
    corners = np.array([[1, *itertools.chain(*each)] for each in choices])
    shifts = np.random.default_rng(0).normal(size=(15, 500, 2)) @ [1, 1j]
    ratios = design_vertices(regions).farthest(shifts) / abs(corners @ shifts).max(axis=0)
    assert 1 <= ratios.min() <= ratios.max() <= 1.005
