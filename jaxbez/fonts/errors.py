"""Faults in a font: those that callers may catch, and how the readers say where they are."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np


class FontError(ValueError):
    """A font that cannot be converted. The message names the cause, and the glyph if it has one."""


class AlreadyTrueType(FontError):
    """A font with nothing to convert, which a collection or a folder may well contain."""


class GlyphError(FontError):
    """A fault in one glyph of a batch, raised where only its position in the batch is known."""

    def __init__(self, glyph: int, cause: str) -> None:
        super().__init__(cause)
        self.glyph = int(glyph)


class BatchTooLarge(Exception):
    """Subroutines make these glyphs far larger than their bytes suggest: take fewer at once."""


def refuse(faulty: np.ndarray, glyphs: np.ndarray, cause: str) -> None:
    """Raise GlyphError for the first of `glyphs` that is `faulty`, if any is."""
    if np.count_nonzero(faulty):
        raise GlyphError(glyphs[faulty.argmax()], cause)


def listed(names: Sequence[str], most: int) -> str:
    """For a message: the first `most` of `names`, and how many more there are."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever a parser raises on damaged bytes into a FontError that names `what`."""
    try:
        yield
    except (FontError, MemoryError, ImportError):
        raise
    except Exception as error:
        detail = f" ({str(error)[:120]})" if str(error) else ""
        raise FontError(f"{what} is damaged or cut short{detail}") from error
