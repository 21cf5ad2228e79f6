"""The picture of `jaxbez reduce --plot`: a row for each curve, its shape beside its error."""

import warnings
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxbez.cli.reduce_report import Example
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.paths.host_nearest import steps_to_nearest

SOURCE, POINTS, RESULT, GUIDE = "#9db4c8", "#4a7298", "#c8371e", "#555555"

# Samples along a curve: at least this many, and enough for the ripples of each piece's error.
MIN_SAMPLES, SAMPLES_PER_PIECE = 600, 40


def draw(
    path: Path, examples: Sequence[Example], total: int, tolerance: float | None, dots: bool
) -> None:
    """Write the picture of `examples`, the first of `total` curves.

    With `dots` the sources are chains of lines, of which only the vertices are drawn.
    """
    rows = len(examples)
    figure = Figure(figsize=(11, 0.3 + 3.6 * rows), layout="constrained")
    if total > rows:
        figure.suptitle(f"The first {rows} of {total:,} curves")
    for row, example in enumerate(examples):
        points = np.concatenate(example.source)
        if points.shape[1] == 3 and not np.ptp(points[:, 2]):  # Flat, as most drawings are.
            flat = [piece[:, :2] for piece in example.source]
            example = example._replace(source=flat, result=example.result[..., :2])
        spatial = example.result.shape[2] > 2
        shape = figure.add_subplot(rows, 2, 2 * row + 1, projection="3d" if spatial else None)
        _draw_shape(shape, example, dots)
        _draw_error(figure.add_subplot(rows, 2, 2 * row + 2), example, tolerance, dots)
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(path, dpi=110)


def errors_along(example: Example) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The source's parameter, its distance from the result, and the gap at equal parameters.

    The parameter counts the source's pieces. The gap means something only for one piece each.
    """
    count = len(example.source)
    each = max(MIN_SAMPLES, SAMPLES_PER_PIECE * len(example.result)) // count
    t = np.linspace(0, 1, max(each, 3, SAMPLES_PER_PIECE * (count < MIN_SAMPLES)))
    origin = example.source[0][0]
    sources = zip_longest(example.source, example.weights)
    points = np.array([_points(piece - origin, weights, t) for piece, weights in sources])
    result = example.result - origin
    steps = steps_to_nearest(result, np.concatenate(points))
    paired = result[np.arange(count) % len(result)]
    gaps = np.concatenate(basis_matrix(result.shape[1] - 1, t) @ paired - points)
    # Unlike a sum of squares, `hypot` neither overflows nor underflows.
    distance, gap = np.hypot.reduce([steps, gaps], axis=2, initial=0)
    return np.add.outer(np.arange(count), t).ravel(), distance, gap


def _draw_shape(axes: Any, example: Example, dots: bool) -> None:
    dimension, joins = example.result.shape[2], example.result[:, [0, -1]]
    for name, pieces, colour, width in (
        ("source", example.source, SOURCE, 4),
        ("result", list(example.result), RESULT, 1.2),
    ):
        if dimension == 1:  # A scalar is drawn against its parameter, a piece to a unit.
            pieces = [
                np.column_stack([(i + np.linspace(0, 1, len(piece))) / len(pieces), piece])
                for i, piece in enumerate(pieces)
            ]
            joins = np.array([piece[[0, -1]] for piece in pieces])
        if dots and name == "source":
            label = f"{len(pieces) + 1:,} points"
            axes.plot(*_vertices(pieces).T[:3], ".", color=POINTS, markersize=5, label=label)
            continue
        t = np.linspace(0, 1, max(MIN_SAMPLES // len(pieces), SAMPLES_PER_PIECE))
        weights = example.weights if name == "source" else ()
        curves = [_points(piece, each, t) for piece, each in zip_longest(pieces, weights)]
        degrees = ", ".join(map(str, sorted({len(piece) - 1 for piece in pieces})))
        label = f"{name}: degree {degrees}" + f", {len(pieces):,} pieces" * (len(pieces) > 1)
        axes.plot(*_broken(curves), color=colour, linewidth=width, label=label)
        axes.plot(*_broken(pieces), "o--", color=colour, linewidth=0.7, markersize=3, mfc="white")
    axes.plot(*_broken(list(joins)), "o", color=RESULT, markersize=4)
    name = "".join(c if c.isprintable() else " " for c in str(example.label))[:60]
    seen = f" (3 of {dimension} coordinates)" * (dimension > 3)
    axes.set_title(f"Curve {name}{seen}", loc="left", parse_math=False)
    if dimension > 1:
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend(fontsize="small", loc="best" if dimension < 3 else (-0.35, 0.8))


def _points(piece: np.ndarray, weights: np.ndarray | None, t: np.ndarray) -> np.ndarray:
    mix = basis_matrix(len(piece) - 1, t) * (1 if weights is None else weights)
    return mix / mix.sum(axis=1, keepdims=True) @ piece


def _vertices(lines: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([lines[0][0], *(line[-1] for line in lines)])


def _broken(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Up to three rows of coordinates, with NaN between the parts so that no line joins them."""
    return np.concatenate([np.vstack([part, np.nan * part[:1]]) for part in parts]).T[:3]


def _draw_error(axes: Any, example: Example, tolerance: float | None, dots: bool) -> None:
    if dots:
        steps = steps_to_nearest(example.result, _vertices(example.source))
        t, distance = np.arange(len(steps)), np.hypot.reduce(steps, axis=1, initial=0)
    else:
        t, distance, gap = errors_along(example)
    style, across = (".", "point") if dots else ("-", "parameter of the source")
    axes.plot(t, distance, style, color=RESULT, linewidth=1.2, label="distance to the result")
    if tolerance is None:
        axes.plot(t, gap, "--", color=GUIDE, linewidth=1, label="gap at equal parameters")
    else:
        axes.axhline(tolerance, linestyle="--", color=GUIDE, linewidth=1, label="tolerance")
    # The floor draws an exact result as the flat line it is, not as magnified rounding.
    top = max(1.15 * axes.get_ylim()[1], 1e-12 * np.abs(example.result).max())
    axes.set(xlabel=across, xlim=(0, t[-1]), ylim=(0, top))
    axes.set_title("Error", loc="left")
    axes.legend(fontsize="small", loc="upper right", ncols=2)
