"""How much a font enlarges each outline, and its error with it: by components and COLRv1 paints.

Both make a graph in which a user draws a part through a transform. No transform stretches a vector
by more than its largest singular value, so the product of those along a path bounds the whole path.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from jaxbez.arrays.plane import tangent
from jaxbez.fonts.vertices import Vertices
from jaxbez.formats.affine import magnification

# For each part, its users and how much each enlarges it. A glyph's outline is known by its name.
Users = Mapping[Hashable, Mapping[Hashable, float]]

# One way in which a paint's fields blend: the vertices, and the (T, fields) terms.
Blend = tuple[Vertices, np.ndarray]

# A rotation's singular value may come out this large.
_ONE = 1 + 1e-9

# The fields with which a paint can stretch. They come first among those that can vary.
_FIELDS = (("xx", "yx", "xy", "yy"), ("scaleX", "scaleY"), ("scale",), ("xSkewAngle", "ySkewAngle"))


def enlargements(users: Users) -> dict[str, float]:
    """The most that each glyph is enlarged, however deep it is nested, where that is above 1."""
    largest: dict[Hashable, float] = {}

    def visit(part: Hashable) -> float:
        if part not in largest:
            # A glyph or a colour glyph is also drawn alone. This ends a cycle too: no renderer
            # follows one.
            largest[part] = alone = float(not isinstance(part, tuple) or len(part) == 1)
            scales = [scale * visit(user) for user, scale in users.get(part, {}).items()]
            largest[part] = max([alone, *scales])
        return largest[part]

    return {part: visit(part) for part in users if isinstance(part, str) and visit(part) > _ONE}


def paint_users(
    tables: Sequence[Any], blends: Callable[[dict[int, Any]], Sequence[Blend]]
) -> Users:
    """The graph of the masters' COLR `tables`, which are fontTools' or None.

    A paint is known by its path from a colour glyph, which is the same in masters that can be
    merged. `blends` gets one paint by the numbers of the tables that have it.
    """
    paints: dict[Hashable, dict[int, Any]] = defaultdict(dict)
    parts: dict[Hashable, set[Hashable]] = defaultdict(set)
    for number, table in enumerate(tables):
        for user, paint, part in _edges(table):
            parts[user].add(part)
            if paint is not None and field_values(paint):
                paints[user][number] = paint
    users: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)
    for user, drawn in parts.items():
        scale = 1.0
        if masters := paints.get(user):
            fields = tuple(field_values(next(iter(masters.values()))))
            scale = max(_stretch(fields, *blend) for blend in blends(masters))
        for part in drawn:
            users[part][user] = scale
    return users


def field_values(paint: Any) -> dict[str, float]:
    """The paint's fields that can stretch, at the default location. Angles are in degrees."""
    holder = getattr(paint, "Transform", paint)
    names = next((names for names in _FIELDS if hasattr(holder, names[0])), ())
    return {name: getattr(holder, name) for name in names}


def _edges(table: Any) -> Iterator[tuple[Hashable, Any, Hashable]]:
    """Each user with its paint, and a part that it draws. A colour glyph is ``(name,)``."""
    records = getattr(getattr(table, "BaseGlyphList", None), "BaseGlyphPaintRecord", ())
    pending: list[tuple[Any, Any, int, Any]] = [((r.BaseGlyph,), None, 0, r.Paint) for r in records]
    paths: dict[int, Hashable] = {}  # Several paints may draw one layer.
    while pending:
        user, above, place, paint = pending.pop()
        known = id(paint) in paths
        path = paths.setdefault(id(paint), (*user, (place, paint.Format)))
        yield user, above, path
        if known:
            continue
        if paint.getFormatName() == "PaintColrGlyph":
            yield path, None, (paint.Glyph,)
            continue
        if hasattr(paint, "Glyph"):
            yield path, None, paint.Glyph
        pending += ((path, paint, *each) for each in enumerate(paint.getChildren(table)))


def _stretch(fields: tuple[str, ...], vertices: Vertices, terms: np.ndarray) -> float:
    """A bound on a paint's largest singular value, at every location."""
    if "xSkewAngle" in fields:
        # The value is convex in the two tangents, which rise with their angles between the poles.
        angles = np.array([-vertices.greatest(-terms), vertices.greatest(terms)])
        if np.diff((angles + 90) // 180, axis=0).any():
            return tangent(math.pi / 2)
        slopes = [[tangent(math.radians(angle)) for angle in pair] for pair in angles.T]
        return max(magnification((1, y, -x, 1, 0, 0)) for x, y in product(*slopes))
    if "xx" not in fields:
        return float(vertices.farthest(terms).max())
    # A matrix is a scaled rotation plus a scaled reflection, and the value is the sum of the two
    # scales. Both parts blend as the terms do.
    xx, yx, xy, yy = terms.T
    halves = np.column_stack([xx + yy + 1j * (yx - xy), xx - yy + 1j * (yx + xy)]) / 2
    return float(vertices.farthest(halves).sum())
