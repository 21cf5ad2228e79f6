"""What a conversion did to one font."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class FontReport:
    """The outcome of converting one font. Distances are in font units.

    Attributes:
        glyphs: How many the font has.
        cubics: The cubic segments that they had.
        points: The points stored in glyf, on and off the curve. A composite stores none.
        off_curve_points: Those off the curve.
        glyf_bytes: The size of glyf.
        gvar_bytes: The size of gvar; 0 for a static font.
        overlapping_glyphs: How many got the overlap flag.
        tolerance: The distance asked for.
        max_error: The largest of `errors`.
        worst_glyph: The glyph that has it; None if no outline moved.
        beyond_tolerance: The glyphs that the integer grid keeps from meeting the tolerance, worst
            first. They are in the font, as close as could be found.
        notes: What was dropped or changed besides the outlines, as sentences.
        errors: By glyph name, a bound on the two-sided distance between the outline before and
            after. In a variable font it covers the design space. Where COLR enlarges the glyph, it
            is the distance as painted.
        composite_glyphs: How many glyphs `compact` wrote as components of others.
        bytes_saved: How much shorter that made glyf, loca and gvar.
        backend: What fitted the curves: "numpy" or "xla".
    """

    glyphs: int
    cubics: int
    points: int
    off_curve_points: int
    glyf_bytes: int
    gvar_bytes: int
    overlapping_glyphs: int
    tolerance: float
    max_error: float
    worst_glyph: str | None
    beyond_tolerance: tuple[str, ...]
    notes: tuple[str, ...]
    errors: dict[str, float] = field(repr=False)
    composite_glyphs: int = 0
    bytes_saved: int = 0
    backend: str = "xla"
