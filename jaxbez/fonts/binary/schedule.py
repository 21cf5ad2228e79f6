"""Cut fonts into batches of glyphs, and convert the batches.

A large font becomes many batches, which bounds memory. Small fonts share one, so that a folder of
them takes no more kernel calls than one font of their total size.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.batching.devices import Devices
from jaxbez.fonts.binary.cff.table import Programs, merge
from jaxbez.fonts.binary.cff_font import CffFont
from jaxbez.fonts.binary.glyphs import Drawn, Glyphs, convert_glyphs, draw_glyphs, joined
from jaxbez.fonts.binary.workers import ahead, useful_workers
from jaxbez.fonts.errors import BatchTooLarge, FontError, GlyphError

# The work in a batch, in bytes of charstrings: some 3,000 Chinese glyphs or 8,000 Latin ones. Less
# spends the time on NumPy's overhead for each call; more takes memory, about 100 times as much.
BATCH_BYTES = 1_300_000

# What a glyph counts for besides its bytes, since one made of subroutine calls has very few.
GLYPH_BYTES = 64


class Options(NamedTuple):
    """As for `convert_font`.

    Attributes:
        processes: Draw charstrings in other processes, if there is enough to draw. Only a program
            of our own may start them.
    """

    tolerance: float | None = None
    reverse_direction: bool = True
    post_format: float = 2
    device: Devices = None
    compact: bool = False
    autohint: bool = False
    processes: bool = False

    @property
    def compacts_outlines(self) -> bool:
        """Hints depend on a whole glyph and on the order of its points, so they must come first."""
        return self.compact and not self.autohint


class _Part(NamedTuple):
    """Some glyphs of the font with this number."""

    number: int
    glyphs: slice

    @property
    def size(self) -> int:
        return int(self.glyphs.stop - self.glyphs.start)


def convert_outlines(
    fonts: Sequence[CffFont], options: Options, progress: Callable[[int], object]
) -> list[Glyphs | FontError]:
    """Each font's glyphs, or the first fault in it. `progress` is told of glyphs finished."""
    batches = list(_batches(fonts))
    faults: dict[int, FontError] = {}
    done: list[list[Glyphs]] = [[] for _ in fonts]
    workers = useful_workers(len(batches)) if options.processes else 0
    with ahead(draw_glyphs, (_drawing(fonts, batch) for batch in batches), workers) as drawings:
        for batch, drawn in zip(batches, drawings, strict=False):
            if batch[0].number in faults:
                progress(batch[0].size)
                continue
            for part, result in zip(batch, _convert(fonts, batch, options, drawn), strict=True):
                if isinstance(result, FontError):
                    faults[part.number] = result
                else:
                    done[part.number].append(result)
                progress(part.size)
    return [faults.get(number) or joined(parts) for number, parts in enumerate(done)]


def _drawing(fonts: Sequence[CffFont], batch: list[_Part]) -> tuple[Programs, np.ndarray | None]:
    """The arguments of `draw_glyphs`."""
    variations = fonts[batch[0].number].variations
    programs = merge([fonts[number].programs.take(glyphs) for number, glyphs in batch])
    return programs, variations.overlap_locations() if variations else None


def _convert(
    fonts: Sequence[CffFont], batch: list[_Part], options: Options, drawn: Drawn | None = None
) -> list[Glyphs | FontError]:
    """The result for each part. A batch that fails is taken apart, so that the rest converts."""
    first, glyphs = fonts[batch[0].number], batch[0].glyphs
    sizes = [part.size for part in batch]
    tolerance = np.concatenate([fonts[part.number].tolerances(part.glyphs) for part in batch])
    variations = first.variations and first.variations.take(glyphs)
    compact = options.compacts_outlines
    try:
        drawn = drawn or draw_glyphs(*_drawing(fonts, batch))
        whole = convert_glyphs(
            drawn, variations, tolerance, options.reverse_direction, compact, first.device
        )
    except (GlyphError, BatchTooLarge) as error:
        if len(batch) > 1:
            return [_convert(fonts, [part], options)[0] for part in batch]
        if isinstance(error, GlyphError):
            return [first.blame(error, glyphs.start)]
    else:
        stops = np.cumsum(sizes).tolist()
        return [whole.take(slice(stop - n, stop)) for stop, n in zip(stops, sizes, strict=True)]

    middle, halves = (glyphs.start + glyphs.stop) // 2, []
    for half in slice(glyphs.start, middle), slice(middle, glyphs.stop):
        [result] = _convert(fonts, [_Part(batch[0].number, half)], options)
        if isinstance(result, FontError):
            return [result]
        halves.append(result)
    return [joined(halves)]


def _batches(fonts: Sequence[CffFont]) -> Iterator[list[_Part]]:
    shared: list[_Part] = []
    load = 0
    for number, font in enumerate(fonts):
        programs, count = font.programs, len(font.names)
        work = (len(programs.code) + GLYPH_BYTES * count) * programs.terms
        if work > BATCH_BYTES or font.variations or programs.blends is not None:
            parts = min(-(-work // BATCH_BYTES), count)
            cuts = [count * part // parts for part in range(parts + 1)]
            yield from ([_Part(number, glyphs)] for glyphs in map(slice, cuts, cuts[1:]))
            continue
        if shared and (load + work > BATCH_BYTES or font.device != fonts[shared[0].number].device):
            yield shared
            shared, load = [], 0
        shared.append(_Part(number, slice(0, count)))
        load += work
    if shared:
        yield shared
