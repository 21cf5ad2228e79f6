"""How masters blend: the variation models of a design space, for the masters that have a glyph."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from fontTools.designspaceLib import DesignSpaceDocument
from fontTools.designspaceLib.split import splitInterpolable, splitVariableFonts
from fontTools.varLib.errors import VariationModelError
from fontTools.varLib.models import VariationModel, normalizeLocation

from jaxbez.fonts.vertices import Vertices, design_vertices
from jaxbez.splines.quadratic.masters import blend

# The sources of one variable font: a master's index and its normalised location. A master may
# stand at several locations.
Space = Sequence[tuple[int, Mapping[str, float]]]

# The part of a design space that a variable font covers: each axis's least, default and greatest
# design coordinate. All three are equal where the font pins the axis.
Extent = Mapping[str, tuple[float, float, float]]


class Model(NamedTuple):
    """One variable font's model of a glyph that M masters have.

    Attributes:
        variation: fontTools' model of the S sources that have the glyph.
        masters: (S,) which of the M masters each source is.
        vertices: The scalars of its S deltas.
        weights: The same as weights of the M masters.
    """

    variation: VariationModel
    masters: list[int]
    vertices: Vertices
    weights: Vertices


def find_models(spaces: Sequence[Space], present: Sequence[Sequence[int]]) -> list[Model]:
    """A glyph's distinct models. Its master m is the family's masters ``present[m]``."""
    own = {index: master for master, indices in enumerate(present) for index in indices}
    models, seen = [], []
    for space in spaces:
        sources = [
            (own[i], {axis: value for axis, value in place.items() if value})
            for i, place in space
            if i in own
        ]
        if len({master for master, _ in sources}) < 2 or sources in seen:
            continue
        seen.append(sources)
        masters = [master for master, _ in sources]
        axes = list(dict.fromkeys(axis for _, place in space for axis in place))
        try:
            variation = VariationModel([place for _, place in sources], axisOrder=axes)
        except VariationModelError:
            continue  # No source at the default, or two in one place: no font can blend these.
        vertices = design_vertices(variation.supports)
        deltas = np.array(variation.getDeltas([np.eye(len(present))[each] for each in masters]))
        summands = tuple(blend(each, deltas) for each in vertices.summands)
        weights = Vertices(blend(vertices.scalars, deltas), summands)
        models.append(Model(variation, masters, vertices, weights))
    return models


def master_weights(models: Sequence[Model], masters: int) -> np.ndarray:
    """(K, M): each master alone, and the distinct other blends at the models' vertices."""
    rows = np.concatenate([np.eye(masters), *(each.weights.scalars for each in models)]).round(12)
    # Weights sum to 1, so a row without negative ones is a convex blend of the masters' rows.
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


def variable_font_extents(
    document: DesignSpaceDocument, names: Collection[str] | None = None
) -> list[Extent]:
    """The extent of each variable font that the document describes, or of those named."""
    extents: list[Extent] = []
    for part in interpolable_parts(document):
        for name, font in splitVariableFonts(part):
            if names is None or name in names:
                described = next(each for each in part.getVariableFonts() if each.name == name)
                pins = {s.name: getattr(s, "userValue", None) for s in described.axisSubsets}
                extents.append({axis.name: _range(axis, font, pins) for axis in part.axes})
    return extents


def _range(
    axis: Any, font: DesignSpaceDocument, pins: Mapping[str, float | None]
) -> tuple[float, float, float]:
    if kept := font.getAxis(axis.name):
        low, default, high = map(kept.map_forward, (kept.minimum, kept.default, kept.maximum))
        return min(low, high), default, max(low, high)
    pin = pins.get(axis.name)
    value = axis.map_forward(axis.default if pin is None else pin)
    return value, value, value


def interpolable_parts(document: DesignSpaceDocument) -> list[DesignSpaceDocument]:
    """The document at each location of its discrete axes."""
    bare = document.deepcopyExceptFonts()
    bare.instances = []  # Splitting would warn of those outside the axes.
    return [part for _, part in splitInterpolable(bare, makeNames=False)]


def space_within(extent: Extent, locations: Sequence[tuple[int, Mapping[str, float]]]) -> Space:
    """The space of one variable font, from each source's master and full design location."""
    return [
        (master, normalizeLocation(place, extent))
        for master, place in locations
        if all(low <= place.get(axis, at) <= high for axis, (low, at, high) in extent.items())
    ]
