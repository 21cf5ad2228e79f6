"""Cut fonts into batches of glyphs, and convert the batches on a few threads.

A large font becomes many batches, which bounds memory. Small fonts share one, so that a folder of
them takes no more kernel calls than one font of their total size.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from jaxbez.fonts.cff.table import merge
from jaxbez.fonts.errors import BatchTooLarge, FontError, GlyphError
from jaxbez.fonts.glyphs import Glyphs, convert_glyphs, joined
from jaxbez.fonts.source import Source

# The work in a batch, in bytes of charstrings: some 3,000 Chinese glyphs or 8,000 Latin ones. Less
# spends the time on NumPy's overhead for each call; more takes memory, about 100 times as much.
BATCH_BYTES = 1_300_000

# What a glyph counts for besides its bytes, since one made of subroutine calls has very few.
GLYPH_BYTES = 64

# NumPy and XLA release the interpreter's lock, but not for enough of the time to feed more
# threads than this, and each holds a batch in memory.
MAX_THREADS = 3


class _Part(NamedTuple):
    """Some glyphs of the source with this number."""

    number: int
    glyphs: slice


def convert_sources(
    sources: Sequence[Source], reverse: bool, device: Any, progress: Callable[[int], object]
) -> list[Glyphs | FontError]:
    """Each source's glyphs, or the first fault in it. `progress` is told of glyphs finished."""
    faults: dict[int, FontError] = {}

    def convert(batch: list[_Part]) -> list[Glyphs | FontError]:
        first = sources[batch[0].number]
        if len(batch) == 1 and batch[0].number in faults:
            return [faults[batch[0].number]]
        programs = [sources[number].programs.take(glyphs) for number, glyphs in batch]
        sizes = [len(each.glyphs) for each in programs]
        tolerance = np.repeat([sources[part.number].tolerance for part in batch], sizes)
        variations = first.variations and first.variations.take(batch[0].glyphs)
        try:
            whole = convert_glyphs(merge(programs), variations, tolerance, reverse, device)
        except (GlyphError, BatchTooLarge) as error:
            if len(batch) > 1:
                return [convert([part])[0] for part in batch]
            if isinstance(error, GlyphError):
                return [first.blame(error, batch[0].glyphs.start)]
            return [in_halves(*batch[0])]
        stops = np.cumsum(sizes).tolist()
        return [whole.take(slice(stop - n, stop)) for stop, n in zip(stops, sizes, strict=True)]

    def in_halves(number: int, glyphs: slice) -> Glyphs | FontError:
        middle, halves = (glyphs.start + glyphs.stop) // 2, []
        for half in slice(glyphs.start, middle), slice(middle, glyphs.stop):
            [result] = convert([_Part(number, half)])
            if isinstance(result, FontError):
                return result
            halves.append(result)
        return joined(halves)

    batches = list(_batches(sources))
    done: list[list[Glyphs]] = [[] for _ in sources]
    pool = ThreadPoolExecutor(min(MAX_THREADS, _processors()))
    try:
        for batch, results in zip(batches, pool.map(convert, batches), strict=True):
            for (number, glyphs), result in zip(batch, results, strict=True):
                if isinstance(result, FontError):
                    faults.setdefault(number, result)
                else:
                    done[number].append(result)
                progress(glyphs.stop - glyphs.start)
    finally:
        pool.shutdown(cancel_futures=True)
    return [faults.get(number) or joined(parts) for number, parts in enumerate(done)]


def _batches(sources: Sequence[Source]) -> Iterator[list[_Part]]:
    shared: list[_Part] = []
    load = 0
    for number, source in enumerate(sources):
        programs, count = source.programs, len(source.names)
        work = (len(programs.code) + GLYPH_BYTES * count) * programs.terms
        if work > BATCH_BYTES or source.variations or programs.blends is not None:
            parts = min(-(-work // BATCH_BYTES), count)
            cuts = [count * part // parts for part in range(parts + 1)]
            yield from ([_Part(number, glyphs)] for glyphs in map(slice, cuts, cuts[1:]))
            continue
        if load + work > BATCH_BYTES:
            yield shared
            shared, load = [], 0
        shared.append(_Part(number, slice(0, count)))
        load += work
    if shared:
        yield shared


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
