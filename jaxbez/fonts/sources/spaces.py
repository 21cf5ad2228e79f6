"""How masters blend: the variation models of a design space, for the masters that have a glyph."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from fontTools.varLib.errors import VariationModelError
from fontTools.varLib.models import VariationModel

from jaxbez.fonts.vertices import design_vertices

# The sources of one variable font: a master's index and its normalised location. A master may
# stand at several locations.
Space = Sequence[tuple[int, Mapping[str, float]]]


class Model(NamedTuple):
    """One variable font's model of a glyph that M masters have.

    Attributes:
        variation: fontTools' model of the S sources that have the glyph.
        masters: (S,) which of the M masters each source is.
        scalars: (K, S) the scalar of each delta at each vertex.
        weights: (K, M) the weight of each master at each vertex.
        complete: Whether every location is a blend of those vertices.
    """

    variation: VariationModel
    masters: list[int]
    scalars: np.ndarray
    weights: np.ndarray
    complete: bool


def find_models(spaces: Sequence[Space], present: Sequence[int]) -> list[Model]:
    """The models of a glyph that the masters `present` have, in the spaces where it varies."""
    models = []
    for space in spaces:
        sources = [(present.index(i), dict(place)) for i, place in space if i in present]
        if len(sources) < 2:
            continue
        masters = [master for master, _ in sources]
        axes = list(dict.fromkeys(axis for _, place in space for axis in place))
        try:
            variation = VariationModel([place for _, place in sources], axisOrder=axes)
        except VariationModelError:
            continue  # No source at the default, or two in one place: no font can blend these.
        scalars, complete = design_vertices(variation.supports)
        deltas = variation.getDeltas([np.eye(len(present))[master] for master in masters])
        models.append(Model(variation, masters, scalars, scalars @ np.array(deltas), complete))
    return models


def master_weights(models: Sequence[Model], masters: int) -> np.ndarray:
    """(K, M): each master alone, and the distinct other blends at the models' vertices."""
    rows = np.concatenate([np.eye(masters), *(model.weights for model in models)]).round(12)
    # A row without negative weights lies between the masters, and is covered by them.
    return np.concatenate([np.eye(masters), np.unique(rows[(rows < 0).any(axis=1)], axis=0)])


def with_slices(space: Space) -> list[Space]:
    """The space, and the smaller variable fonts made by pinning one axis at a master on it.

    Such a font has another default, and so other deltas than the whole one has there.
    """
    spaces = [space]
    for _, place in space:
        moved = [axis for axis, value in place.items() if value]
        if len(moved) == 1:
            (axis,) = moved
            inside = [(i, other) for i, other in space if other.get(axis) == place[axis]]
            spaces.append([(i, {**other, axis: 0.0}) for i, other in inside])
    return spaces
