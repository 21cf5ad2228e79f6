"""Convert fonts with CFF or CFF2 outlines to TrueType."""

import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import NamedTuple, cast, overload

import numpy as np
from fontTools.ttLib import TTCollection, TTFont

from jaxbez.batching.devices import Devices, find_devices
from jaxbez.fonts.binary.autohint import check_hintable, hinted, with_shared_copies
from jaxbez.fonts.binary.cff.matrix import IDENTITY
from jaxbez.fonts.binary.cff_font import CffFont, outline_key, read_cff_font
from jaxbez.fonts.binary.composites.compact import compacted
from jaxbez.fonts.binary.glyphs import Glyphs, Options, convert_outlines
from jaxbez.fonts.binary.sfnt import TRUETYPE, Face, face_of, replacement
from jaxbez.fonts.binary.truetype.glyf import join_entries
from jaxbez.fonts.binary.truetype.gvar import build_gvar
from jaxbez.fonts.binary.truetype.layout import without_point_numbers
from jaxbez.fonts.binary.truetype.tables import post_header, post_with_names, truetype_tables
from jaxbez.fonts.blends import ADVICE
from jaxbez.fonts.errors import AlreadyTrueType, FontError, GlyphError, listed
from jaxbez.fonts.report import FontReport
from jaxbez.formats.backend import backend_of


class Converted(NamedTuple):
    """A TrueType face, with the source of its outlines and each glyph's `FACTS`."""

    face: Face
    report: FontReport
    cff_font: CffFont
    facts: np.ndarray


class _Outlines(NamedTuple):
    """What the faces of a collection can share: glyf, loca and gvar, and their glyphs' facts."""

    tables: dict[str, bytes]
    long_loca: bool
    facts: np.ndarray
    bytes_saved: int = 0


@overload
def convert_font(
    font: TTFont,
    tolerance: float | None = None,
    *,
    reverse_direction: bool = True,
    post_format: float = 2,
    device: Devices = None,
    compact: bool = False,
    autohint: bool = False,
) -> FontReport: ...


@overload
def convert_font(  # type: ignore[overload-cannot-match]  # fontTools has no types.
    font: TTCollection,
    tolerance: float | None = None,
    *,
    reverse_direction: bool = True,
    post_format: float = 2,
    device: Devices = None,
    compact: bool = False,
    autohint: bool = False,
) -> list[FontReport | None]: ...


def convert_font(
    font: TTFont | TTCollection,
    tolerance: float | None = None,
    *,
    reverse_direction: bool = True,
    post_format: float = 2,
    device: Devices = None,
    compact: bool = False,
    autohint: bool = False,
) -> FontReport | list[FontReport | None]:
    """Replace the CFF or CFF2 outlines of `font` by TrueType ones, in place.

    Args:
        font: A fontTools font or collection, static or variable, from a file or built in memory.
        tolerance: The two-sided distance, in font units, that no outline may move by, rounding
            included. The default is a thousandth of the em.
        reverse_direction: Turn contours round, since TrueType's outer ones run clockwise.
        post_format: 2 keeps glyph names in the post table if they fit; 3 drops them.
        device: Where the curves are fitted: "numpy", or as for `to_quadratic`. By default on NumPy,
            without importing JAX, and for a very large font on all local devices.
        compact: Write a glyph as a composite of other glyphs, wherever that takes fewer bytes.
        autohint: Hint the result with ttfautohint, which the `autohint` extra installs.

    Returns:
        A report. Glyphs that the grid keeps from meeting the tolerance are listed there.
        For a collection, a list with a report for each face, or None where it was TrueType already.

    Raises:
        FontError: The font is not CFF, is damaged, does not fit TrueType, or cannot be hinted.
            It is left as it was.

    Examples:
        >>> from fontTools.ttLib import TTFont
        >>> font = TTFont("Example.otf")
        >>> report = jaxbez.fonts.convert_font(font, compact=True)
        >>> print("glyf" in font, report.max_error <= report.tolerance)
        True True
    """
    if not isinstance(font, TTFont | TTCollection):
        kind = type(font).__name__
        raise ValueError(f"font must be a fontTools TTCollection or TTFont, not {kind}")
    if tolerance is not None and not (
        isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < math.inf
    ):
        raise ValueError(f"tolerance must be a number above zero, not {tolerance!r}")
    if post_format not in (2, 3):
        raise ValueError(f"post_format must be 2 or 3, not {post_format!r}")
    if device is not None and backend_of(device) == "xla":
        device = find_devices(device)
    options = Options(tolerance, reverse_direction, post_format, device, compact, autohint)
    fonts = [font] if isinstance(font, TTFont) else font.fonts
    if not fonts:
        raise FontError("the collection has no faces")
    faces = [face_of(each) for each in fonts]
    results = convert_faces(faces, options)
    some_cff = not all(isinstance(result, AlreadyTrueType) for result in results)
    replacements = []  # No face is changed until all of them can be.
    for index, (each, face, result) in enumerate(zip(fonts, faces, results, strict=True)):
        if isinstance(result, Converted):
            replacements.append(replacement(each, face, result.face, result.cff_font.names))
        elif not (some_cff and isinstance(result, AlreadyTrueType)):
            raise result if len(fonts) == 1 else type(result)(f"face {index}: {result}")
    for replace in replacements:
        replace()
    if getattr(font, "dsig", None):  # A collection's signature.
        font.dsig = None
    reports = [result.report if isinstance(result, Converted) else None for result in results]
    return cast(FontReport, reports[0]) if isinstance(font, TTFont) else reports


def convert_faces(
    faces: Sequence[Face],
    options: Options,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Converted | FontError]:
    """Convert each face, or say why not. Outlines that several faces share are converted once.

    `progress` is told of each batch of glyphs finished, and of how many there are in all.
    """
    cff_fonts: dict[Hashable, CffFont] = {}
    keys: list[Hashable | FontError] = []
    for face in faces:
        try:
            key = outline_key(face)
            if options.autohint:
                check_hintable(face)
            if key not in cff_fonts:
                cff_fonts[key] = read_cff_font(face, options.tolerance, options.device)
            keys.append(key)
        except FontError as error:
            keys.append(error)

    total = sum(len(cff_font.names) for cff_font in cff_fonts.values())
    converted = convert_outlines([*cff_fonts.values()], options, lambda done: progress(done, total))
    glyphs_of = dict(zip(cff_fonts, converted, strict=True))

    @cache
    def outlines(key: Hashable) -> _Outlines:
        if isinstance(glyphs := key if isinstance(key, FontError) else glyphs_of[key], FontError):
            raise glyphs
        return _outlines(glyphs, cff_fonts[key], options.compacts_outlines)

    results: list[Converted | FontError] = []
    for face, key in zip(faces, keys, strict=True):
        try:
            results.append(_assembled(face, outlines(key), cff_fonts[key], options))
        except GlyphError as error:
            results.append(cff_fonts[key].with_name(error))
        except FontError as error:
            results.append(error)
    return results


def _outlines(glyphs: Glyphs, cff_font: CffFont, compact: bool) -> _Outlines:
    if compact:
        plain = _outlines(glyphs, cff_font, False)
        shorter = _outlines(compacted(glyphs, cff_font), cff_font, False)
        saved = sum(len(data) - len(shorter.tables[tag]) for tag, data in plain.tables.items())
        return shorter._replace(bytes_saved=saved)
    glyf, loca, long_loca = join_entries(glyphs.glyf)
    # Sanitisers refuse a table of no length.
    tables = {"glyf": glyf or b"\0", "loca": loca}
    if cff_font.variations:
        tables["gvar"] = build_gvar(glyphs.gvar, cff_font.variations)
    return _Outlines(tables, long_loca, glyphs.facts)


def _assembled(face: Face, outlines: _Outlines, cff_font: CffFont, options: Options) -> Converted:
    tables = truetype_tables(face.tables, outlines.tables, outlines.long_loca, outlines.facts)
    notes = _notes(face, cff_font, outlines.facts, options.autohint)
    if layout := without_point_numbers(tables, len(cff_font.names), cff_font.points):
        tables |= layout
        notes.append(f"Contour point numbers give way to coordinates in {', '.join(layout)}.")
    if "post" in tables and (cff_font.named or options.post_format == 3):
        named = options.post_format == 2 and post_with_names(tables["post"], cff_font.names)
        tables["post"] = named or post_header(tables["post"], 3)
        if named is None:
            notes.append("Glyph names are dropped: they do not fit in the post table.")
    result = Face(TRUETYPE, tables, face.woff)
    facts, names, saved = outlines.facts, cff_font.names, outlines.bytes_saved
    if options.autohint:
        result = plain = hinted(result)
        if options.compact:
            result, facts = with_shared_copies(plain, facts)
            saved = sum(len(plain.tables[tag]) - len(result.tables[tag]) for tag in outlines.tables)
            notes.append("Only glyphs that are hinted just as their base is become composites.")

    errors, simple = facts["error"] * cff_font.scales, facts["components"] == 0
    # Dividing and multiplying by a scale must not round a met tolerance into a missed one.
    met = facts["error"] <= cff_font.tolerances(slice(None))
    errors[met] = np.minimum(errors[met], cff_font.tolerance)
    ranked = np.argsort(-errors, kind="stable")
    report = FontReport(
        glyphs=len(facts),
        cubics=int(facts["cubics"].sum()),
        points=int(facts["points"][simple].sum()),
        off_curve_points=int(facts["off_curve_points"][simple].sum()),
        glyf_bytes=len(result.tables["glyf"]),
        gvar_bytes=len(tables.get("gvar", b"")),
        overlapping_glyphs=int(facts["overlap"].sum()),
        tolerance=float(cff_font.tolerance),
        max_error=float(errors.max()),
        worst_glyph=names[ranked[0]] if errors.any() else None,
        beyond_tolerance=tuple(names[g] for g in ranked[errors[ranked] > cff_font.tolerance]),
        notes=tuple(notes),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        composite_glyphs=int((~simple).sum()),
        bytes_saved=saved,
        backend=backend_of(cff_font.device),
    )
    return Converted(result, report, cff_font, facts)


def _notes(face: Face, cff_font: CffFont, facts: np.ndarray, autohint: bool) -> list[str]:
    notes = [
        "CFF hints are replaced by ttfautohint's, with its gasp and prep."
        if autohint
        else "CFF hints are dropped; gasp and prep are set for an unhinted font."
    ]
    if "DSIG" in face.tables:
        notes.append("DSIG is dropped: a signature would no longer match.")
    if (cff_font.programs.glyphs["matrix"] != IDENTITY).any():
        notes.append("FontMatrix is applied to the outlines; not every renderer applied it before.")
    variations = cff_font.variations
    missed = facts["error"] > cff_font.tolerances(slice(None))
    if variations and not variations.vertices.complete and missed.any():
        notes.append(ADVICE)
    if enlarged := np.count_nonzero(cff_font.scales > 1):
        notes.append(
            f"COLR enlarges {enlarged:,} of the glyphs, up to {cff_font.scales.max():.3g} times. "
            "Their errors are counted as painted."
        )
    if variations and (variations.stored_phantoms() != variations.phantoms).any():
        notes.append(
            "An advance varies by more than gvar can hold. HVAR and VVAR keep the advances, so "
            "do not remove those tables."
        )
    if "VORG" in face.tables and not {"vhea", "vmtx"} <= face.tables.keys():
        notes.append("vhea and vmtx are added, to keep the vertical origins that VORG had.")
    if malformed := [ascii(cff_font.names[glyph]) for glyph in np.flatnonzero(facts["malformed"])]:
        notes.append(
            f"Stray operands or operators, or a missing endchar, in glyph {listed(malformed, 1)} "
            "are forgiven, as by FreeType and HarfBuzz."
        )
    return notes
