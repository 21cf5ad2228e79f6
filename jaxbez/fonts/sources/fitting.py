"""Fit the cubics of many glyphs in a few large batches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbez.fonts.sources.glyphs import Glyph
from jaxbez.splines.quadratic.search import family_to_quadratic, to_quadratic


class Request(NamedTuple):
    """Some of a glyph's cubics, by index, and the tolerance of each."""

    glyph: Glyph
    cubics: np.ndarray
    tolerances: np.ndarray


def fit_glyphs(
    glyphs: Sequence[Glyph], *, grid: float | None, mixed: bool, device: Any = None
) -> None:
    """Set every glyph's splines and errors. With `mixed`, what needs two pieces stays cubic."""
    requests = [
        Request(glyph, np.arange(len(glyph.errors)), np.full(len(glyph.errors), glyph.tolerance))
        for glyph in glyphs
    ]
    fit(requests, grid=grid, mixed=mixed, device=device)


def fit(requests: Sequence[Request], *, grid: float | None, mixed: bool, device: Any) -> None:
    """Set the splines and errors asked for: one batch for all glyphs that blend alike."""
    batches: dict[tuple[Any, ...], list[Request]] = {}
    for request in requests:
        if len(request.cubics):
            weights = request.glyph.weights
            batches.setdefault((weights.shape, weights.tobytes()), []).append(request)
    for batch in batches.values():
        terms = np.concatenate([glyph.cubics[:, cubics] for glyph, cubics, _ in batch], axis=1)
        tolerances = np.concatenate([request.tolerances for request in batch])
        weights = batch[0].glyph.weights
        if len(weights) == len(terms):
            # Nothing lies outside the masters, so each may use its own, looser tolerance.
            sizes = [len(request.cubics) for request in batch]
            leeway = np.repeat([request.glyph.leeway for request in batch], sizes, axis=0).T
            result = to_quadratic(
                terms, tolerances * leeway, grid=grid, compatible=True, device=device
            )
        else:
            leeway = np.ones(1)
            result = family_to_quadratic(terms, weights, tolerances, grid=grid, device=device)
        # Masters have equal counts, so each one's splines fill an equal share of the points.
        points = result.points.reshape(len(terms), -1, 2)
        offsets, errors = result.offsets.tolist(), (result.errors / leeway).max(axis=0)
        single = (result.counts[0] == 1) & result.within_tolerance.all(axis=0)
        places = ((glyph, index) for glyph, cubics, _ in batch for index in cubics)
        for row, (glyph, index) in enumerate(places):
            kept = mixed and not single[row]
            glyph.splines[index] = None if kept else points[:, offsets[row] : offsets[row + 1]]
            glyph.errors[index] = 0.0 if kept else errors[row]
