"""Glyphs and drawings as padded arrays of cubics, for `jaxbez.paths`, and back."""

from typing import TYPE_CHECKING

from jaxbez.lazy import load_on_use

if TYPE_CHECKING:
    from jaxbez.outlines.drawings import from_svg
    from jaxbez.outlines.glyphs import from_font
    from jaxbez.outlines.record import Outlines

__all__ = ["Outlines", "from_font", "from_svg"]

_HOMES = {"drawings": ["from_svg"], "glyphs": ["from_font"], "record": ["Outlines"]}

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any name.
    __getattr__, __dir__ = load_on_use(__name__, _HOMES)
