"""Gather the glyphs of a family's masters into batches that blend alike."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.fonts.blends import Fits
from jaxbez.fonts.enlargement import Blend, Users, enlargements, field_values, paint_users
from jaxbez.fonts.sources.compatibility import LETTERS, LinedUp, Mismatch, line_up
from jaxbez.fonts.sources.contours import Contours
from jaxbez.fonts.sources.instructed import as_by_cu2qu, instructed_glyphs
from jaxbez.fonts.sources.outlines import (
    GlyphSet,
    NewContour,
    Outline,
    Point,
    fields_of,
    read_outline,
)
from jaxbez.fonts.sources.spaces import Model, Space, find_models
from jaxbez.fonts.vertices import STATIC
from jaxbez.formats.affine import magnification

PAINTS_KEY = "com.github.googlei18n.ufo2ft.colorLayers"

_TYPES = np.full(128, None, object)
_TYPES[[ord(letter) for letter in LETTERS.values()]] = list(LETTERS)
_TYPE, _NAME = Point._fields.index("type"), Point._fields.index("name")


class Settings(NamedTuple):
    """What a conversion is asked for, and what it assumes of the build that follows.

    Attributes:
        reverse: Turn every contour round.
        mixed: A cubic that needs more than one quadratic stays a cubic.
        rounded: Put splines on whole units, and hold the tolerance in a font compiled from them,
            even once a variable font has stored its deltas.
        infers_deltas: Whether the build optimises `gvar`. None allows for either.
        drops_implied: Whether the build drops on-curve points that lie midway between off-curve
            ones. None allows for either.
        stored: Keep the compiled kernels on disk, as the commands do.
        device: As for `to_quadratic`, but None chooses by each family's size.
        enlarged: Hold the tolerance under components and COLRv1 paints that enlarge a glyph.
    """

    reverse: bool = False
    mixed: bool = False
    rounded: bool = False
    infers_deltas: bool | None = None
    drops_implied: bool | None = None
    stored: bool = False
    device: Any = None
    enlarged: bool = False


class Master(NamedTuple):
    """A layer to convert.

    Attributes:
        label: What to call it in messages.
        tolerance: In font units.
        source: The glyph set, or the layer on disk, that its outlines were read from.
        paints: What its font's lib has under `PAINTS_KEY`, if it is the default layer.
    """

    label: str
    outlines: Mapping[str, Outline]
    tolerance: float
    source: Any
    paints: Mapping[str, Any] | None = None


def read_masters(
    labels: Sequence[str], glyph_sets: Sequence[GlyphSet], tolerances: Sequence[float]
) -> list[Master]:
    """A master for each glyph set. A glyph that stands in several has one outline in all."""
    named = [{name: each[name] for name in list(each.keys())} for each in glyph_sets]
    distinct = {id(glyph): glyph for each in named for glyph in each.values()}
    read = {key: read_outline(glyph) for key, glyph in distinct.items()}
    outlines = [{name: read[id(glyph)] for name, glyph in each.items()} for each in named]
    return list(map(Master, labels, outlines, tolerances, glyph_sets))


# A glyph that changes in one master, with all its contours.
Change = tuple[Master, str, list[NewContour]]


class Family(NamedTuple):
    """Masters that must stay compatible.

    Attributes:
        spaces: The variable fonts that blend them, if known.
        unexported: Glyphs that no font will have. Their masters may differ, unless another glyph
            has them as components.
    """

    masters: Sequence[Master]
    spaces: Sequence[Space] = ()
    unexported: Collection[str] = ()


class Incompatible(NamedTuple):
    """A glyph whose masters differ. Each mismatch lists what the `masters` have, in order."""

    name: str
    masters: list[Master]
    mismatches: list[Mismatch]

    def describe(self) -> list[str]:
        """One line a mismatch. Contours and segments count from 0."""
        lines = []
        for contour, segment, found in self.mismatches:
            place = f"glyph {self.name!r}"
            place += "" if contour is None else f", contour {contour}"
            place += "" if segment is None else f", segment {segment}"
            labels: dict[str, list[str]] = {}
            for master, what in zip(self.masters, found, strict=True):
                labels.setdefault(what, []).append(master.label)
            sides = (f"{what} in {', '.join(names)}" for what, names in labels.items())
            lines.append(f"{place}: {'; '.join(sides)}")
        return lines


class Batch(NamedTuple):
    """G glyphs that the same M masters draw.

    Attributes:
        widths: (M, G) advances.
        tolerances: (G,) in font units, for the strictest master.
        leeway: (M,) each master's tolerance over the strictest. Errors are divided by it.
        models: How each variable font blends the masters.
        fields: (M, P, 6) objects: each point's `Point` fields, for writing it back.
        redrawn: (C,) the contours that change even if none of their curves is converted.
    """

    names: list[str]
    masters: list[Master]
    contours: Contours
    widths: np.ndarray
    tolerances: np.ndarray
    leeway: np.ndarray
    models: list[Model]
    fields: np.ndarray
    redrawn: np.ndarray

    def changes(self, fits: Fits) -> Iterator[Change]:
        """Every contour of each glyph that changes, in each master."""
        old, cubics = self.contours, self.contours.cubic_points()
        new, origin, _ = old.with_fits(fits)
        changed = self.redrawn.copy()
        changed[ragged.owners(old.contour_offsets)[cubics[fits.counts > 0, 3]]] = True
        glyphs = np.flatnonzero(ragged.reduce_rows(np.logical_or, changed, old.glyph_offsets))
        spans = [
            slice(*span) if differs else None
            for span, differs in zip(pairwise(new.contour_offsets.tolist()), changed, strict=True)
        ]
        lone = cubics[fits.counts == 1, 1]
        for master, fields, xy in zip(self.masters, self.fields, new.xy, strict=True):
            points = _new_fields(fields, lone, origin, xy, new.types).tolist()
            for glyph in glyphs.tolist():
                name, (first, stop) = self.names[glyph], old.glyph_offsets[glyph : glyph + 2]
                sources = zip(master.outlines[name].contours, spans[first:stop], strict=True)
                contours: list[NewContour] = [
                    (points[span] if span else list(map(fields_of, each.points)), each.identifier)
                    for each, span in sources
                ]
                yield master, name, contours


def _new_fields(
    fields: np.ndarray, lone: np.ndarray, origin: np.ndarray, xy: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """(P, 6) for one master. The handles at `lone` each replace both of their cubic's."""
    fields = np.concatenate([fields, np.array([Point(0, 0)], object)])
    own = fields[lone, _NAME:]
    fields[lone, _NAME:] = np.where(own.astype(bool), own, fields[lone + 1, _NAME:])
    new = fields[origin]
    # Whole numbers as int, which a GLIF file then spells without a decimal point.
    whole = (xy % 1 == 0) & (abs(xy) < 2**53)
    new[:, :2] = np.where(whole, xy, 0).astype(np.int64)
    new[:, :2][~whole] = xy[~whole]
    new[:, _TYPE] = _TYPES[types]
    return new


def gather(
    family: Family, settings: Settings
) -> tuple[list[Batch], list[Change], list[Incompatible]]:
    """The family's glyphs to fit, those that keep cu2qu's points, and those whose masters differ.

    A master where a glyph is missing or has no contours takes no part in it. Masters that share
    one `Outline` object are one master of that glyph, at several locations. A glyph that is
    enlarged gets a tolerance that is smaller by as much.
    """
    drawn: dict[str, dict[int, list[int]]] = {}
    for index, master in enumerate(family.masters):
        for name, outline in master.outlines.items():
            if outline.contours:
                drawn.setdefault(name, {}).setdefault(id(outline), []).append(index)
    scales = enlargements(_all_users(family)) if settings.enlarged else {}
    instructed = instructed_glyphs([master.outlines for master in family.masters])
    by_cu2qu: list[Change] = []
    alike: dict[tuple[tuple[int, ...], ...], dict[str, list[LinedUp]]] = {}
    incompatible = []

    def add(name: str, sources: tuple[tuple[int, ...], ...]) -> None:
        masters = [family.masters[each[0]] for each in sources]
        try:
            contours, mismatches = line_up([master.outlines[name].contours for master in masters])
        except ValueError as error:
            raise ValueError(f"glyph {name!r}: {error}") from None
        if not mismatches and name in instructed:
            outlines, limits = [m.outlines[name] for m in masters], [m.tolerance for m in masters]
            options = {"reverse_direction": settings.reverse, "all_quadratic": not settings.mixed}
            new = as_by_cu2qu(name, outlines, limits, len(family.masters) == 1, **options)
            by_cu2qu.extend((m, name, each) for m, each in zip(masters, new, strict=True))
        elif not mismatches:
            alike.setdefault(sources, {})[name] = contours
        elif not _is_built(name, family):
            for each in sources:
                add(name, (each,))
        else:
            incompatible.append(Incompatible(name, masters, mismatches))

    for name, by_outline in sorted(drawn.items()):
        add(name, tuple(map(tuple, by_outline.values())))
    batches = [_batch(family, *each, scales, settings.reverse) for each in alike.items()]
    return batches, by_cu2qu, incompatible


def _batch(
    family: Family,
    sources: Sequence[Sequence[int]],
    lined_up: Mapping[str, Sequence[LinedUp]],
    scales: Mapping[str, float],
    reverse: bool,
) -> Batch:
    names, masters = list(lined_up), [family.masters[each[0]] for each in sources]
    points, patterns, redrawn = zip(*chain.from_iterable(lined_up.values()), strict=True)
    types = np.frombuffer("".join(patterns).encode(), np.uint8)
    by_master = chain.from_iterable(chain.from_iterable(zip(*points, strict=True)))
    flat = np.fromiter(chain.from_iterable(map(fields_of, by_master)), object)
    fields = flat.reshape(len(masters), len(types), len(Point._fields))
    contours = Contours(
        fields[..., :2].astype(float),
        types,
        ragged.offsets_of(np.array([len(each) for each in patterns])),
        ragged.offsets_of(np.array([len(each) for each in lined_up.values()])),
    )
    if not np.isfinite(contours.xy).all():
        master, point, _ = np.argwhere(~np.isfinite(contours.xy))[0]
        name, label = names[ragged.owner(contours.point_offsets(), point)], masters[master].label
        raise ValueError(f"glyph {name!r} in {label} has a coordinate that is not finite")
    if reverse:
        contours, origin = contours.reversed()
        fields = fields[:, origin]
    models = find_models(family.spaces, sources)
    own = np.array([master.tolerance for master in masters])
    return Batch(
        names,
        masters,
        contours,
        np.array([[master.outlines[name].width for name in names] for master in masters], float),
        own.min() / np.array([scales.get(name, 1.0) for name in names]),
        np.ones(len(own)) if models else own / own.min(),  # A variable font has one tolerance.
        models,
        fields,
        np.array(redrawn) | reverse,
    )


def _users(masters: Sequence[Master]) -> dict[str, dict[str, float]]:
    """For each glyph that is a component: the glyphs that use it, and how much they enlarge it."""
    users: dict[str, dict[str, float]] = {}
    for master in masters:
        for name, outline in master.outlines.items():
            for component in outline.components:
                uses = users.setdefault(component.baseGlyph, {})
                uses[name] = max(uses.get(name, 0.0), magnification(component.transformation))
    return users


def _is_built(name: str, family: Family) -> bool:
    """Whether the glyph's contours reach a font: as its own, or as another glyph's component."""
    if name not in family.unexported:
        return True
    users, found = _users(family.masters), {name}
    while more := {user for each in found for user in users.get(each, ())} - found:
        found |= more
    return not found.issubset(family.unexported)


def _all_users(family: Family) -> Users:
    """`_users`, and the COLRv1 paints, whose fields blend as the masters' outlines do."""

    def blends(masters: dict[int, Any]) -> list[Blend]:
        terms = np.array([[*field_values(paint).values()] for paint in masters.values()], float)
        return [(STATIC, each[None]) for each in terms] + [
            (model.weights, terms) for model in models(tuple(masters))
        ]

    @cache
    def models(masters: tuple[int, ...]) -> list[Model]:
        return find_models(family.spaces, [[master] for master in masters])

    users = dict(paint_users([_colr(master) for master in family.masters], blends))
    for base, composites in _users(family.masters).items():
        users[base] = dict([*users.get(base, {}).items(), *composites.items()])
    return users


def _colr(master: Master) -> Any:
    """The COLR table that a build will make, or None if that has no paints."""
    if not master.paints:
        return None
    from fontTools.colorLib.builder import buildCOLR  # Slow to import, and seldom needed.

    try:
        return getattr(buildCOLR(master.paints, allowLayerReuse=False), "table", None)
    except Exception as error:  # The builder lets errors of many types through.
        raise ValueError(f"{PAINTS_KEY} in {master.label} is not valid: {error}") from error
