"""Work through a host batch a block at a time, on a few threads.

The searches share compiled kernels and large arrays, which processes would each have to load or
copy. Work that holds the interpreter's lock has a pool of processes, in `fonts.binary.workers`.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Threads for a search's host work. With two, one block's NumPy work overlaps another's kernels;
# more mostly wait for the interpreter's lock.
HOST_THREADS = 2


def even_block(size: int, largest: int) -> int:
    """A block of at most `largest` that leaves no thread idle, unless one holds all of `size`."""
    if size <= largest:
        return largest
    return -(-size // (HOST_THREADS * -(-size // (HOST_THREADS * largest))))


def map_blocks(work: Callable[[slice], Any], size: int, block: int) -> Iterator[tuple[slice, Any]]:
    """Each block of ``range(size)`` in turn, with its result. A few are worked on at a time."""
    spans = [slice(start, min(start + block, size)) for start in range(0, size, block)]
    if len(spans) <= 1:
        yield from ((span, work(span)) for span in spans)
        return
    with ThreadPoolExecutor(HOST_THREADS) as pool:
        # On an error or interrupt, `map` cancels the blocks that have not begun.
        yield from zip(spans, pool.map(work, spans), strict=True)
