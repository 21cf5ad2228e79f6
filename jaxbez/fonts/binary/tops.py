"""The tops of cubic outlines. Without VORG, a vertical origin is a bearing above its glyph's."""

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import nearest_whole
from jaxbez.fonts.binary.outlines import Paths
from jaxbez.splines.quadratic.masters import blend


def glyph_tops(paths: Paths, heights: np.ndarray) -> np.ndarray:
    """(G,) each outline's highest y, to the nearest unit, given (S, 4) y of its control points."""
    tops = np.maximum(heights[:, 0], heights[:, 3], dtype=float)
    arched = np.flatnonzero(np.maximum(heights[:, 1], heights[:, 2]) > tops)
    y0, y1, y2, y3 = heights[arched].T.astype(float)
    a, b, c = y3 - y0 + 3 * (y1 - y2), y0 - 2 * y1 + y2, y1 - y0
    # The slope is 3 (a t² + 2 b t + c). This form of its falling root also holds where a is 0.
    root = np.sqrt(np.maximum(b * b - a * c, 0))
    above, below = np.where(b > 0, -b - root, c), np.where(b > 0, a, root - b)
    t = (above / np.where(below, below, 1)).clip(0, 1)
    tops[arched] = np.maximum(tops[arched], y0 + t * (3 * c + t * (3 * b + t * a)))
    return nearest_whole(ragged.reduce_rows(np.maximum, tops, paths.glyph_segments))


def top_deltas(paths: Paths, masters: np.ndarray) -> np.ndarray:
    """(T - 1, G) whole deltas that take each top to where it is at the (T, T) `masters`."""
    heights = paths.controls.imag
    wanted = [glyph_tops(paths, blend(master[None], heights)[0]) for master in masters]
    moving = ragged.reduce_rows(np.logical_or, heights.any(axis=-1), paths.glyph_segments)
    terms = np.zeros(moving.shape)
    terms[0] = glyph_tops(paths, heights[0])
    # Masters can nearly always be ordered so that none moves an earlier one. Each sweep then
    # settles at least one more.
    for _ in masters:
        before = terms.copy()
        for term, master in enumerate(masters[1:], 1):
            terms[term] += moving[term] * nearest_whole(
                wanted[term] - blend(master[None], terms)[0]
            )
        if (terms == before).all():
            break
    return terms[1:]
