"""Convert a whole font to TrueType outlines in one call of `fit_quadratic_within`, on all devices.

The curves go to the devices once and come back once. The time there is printed apart from the
host's, so this measures a GPU too. `jaxbez font` is the command for a font that is to be shipped.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import are_curves, draw_path, options, save
from example_font import font_or_example, write_like
from fontTools.pens.reverseContourPen import ReverseContourPen
from fontTools.ttLib import TTFont
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxbez
from jaxbez import outlines, paths

GROUP = 1024  # Glyphs that are padded together, which bounds the memory that a CJK font takes.


@contextmanager
def timed(what: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{what}: {time.perf_counter() - start:.3f} s")


def fit(cubics: np.ndarray, tolerance: float, max_pieces: int) -> jaxbez.PaddedSplines:
    """Splines on the grid for ``cubics (count, 4, 2)``, as NumPy arrays."""
    devices = jax.devices()
    sharding = NamedSharding(Mesh(np.array(devices), ("curves",)), PartitionSpec("curves"))
    filled = np.pad(np.float32(cubics), [(0, -len(cubics) % len(devices)), (0, 0), (0, 0)])
    with timed("transfer, to the devices"):
        placed = jax.device_put(filled, sharding).block_until_ready()
    with timed("host, compiling"):
        search = jax.jit(lambda c: jaxbez.fit_quadratic_within(c, tolerance, max_pieces, grid=1))
        compiled = search.lower(placed).compile()
    with timed("devices, fitting"):
        found = jax.block_until_ready(compiled(placed))
    shards = [len(shard.data) for shard in found.points.addressable_shards]
    print(f"{len(cubics)} cubics on {len(shards)} × {devices[0].device_kind}, {shards[0]} on each")
    with timed("transfer, back"):
        return jax.tree.map(lambda array: np.asarray(array)[: len(cubics)], found)


def with_splines(group: outlines.Outlines, splines: np.ndarray) -> outlines.Outlines:
    """The glyphs with `splines` for their curves, and with the ends of their lines rounded."""
    ends = [0, *[3] * (splines.shape[1] - 1)]
    points = np.floor(np.float32(group.points[:, :, ends]) + 0.5)
    points[are_curves(group.points)] = splines
    return group.replace(points=np.asarray(paths.from_quadratic_spline(points)))


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("font", nargs="?", type=Path, help="by default, the example font")
    parser.add_argument("--tolerance", type=float, help="by default, a thousandth of the em")
    parser.add_argument("--max-pieces", type=int, help="for one cubic: by default 8, or 4 if small")
    args = parser.parse_args()
    if args.tolerance is not None and not args.tolerance > 0:
        parser.error("--tolerance must be above 0")
    file = font_or_example(args.font, args.out)
    with timed("host, reading"):
        source = TTFont(file, fontNumber=0)
        names = source.getGlyphOrder()
        parts = (names[i : i + GROUP] for i in range(0, len(names), GROUP))
        groups = [outlines.from_font(file, part) for part in parts]
        cubics = [group.points[are_curves(group.points)] for group in groups]

    tolerance = source["head"].unitsPerEm / 1000 if args.tolerance is None else args.tolerance
    found = fit(np.concatenate(cubics), tolerance, args.max_pieces or (4 if args.small else 8))
    worst = found.errors.max(initial=0)
    print(f"{found.counts.sum()} quadratics, within {worst:.3f} of a tolerance of {tolerance:g}")
    if missed := np.sum(~found.within_tolerance):
        raise SystemExit(f"{missed} cubics miss the tolerance: raise it, or --max-pieces")

    splines = np.split(found.points, np.cumsum([len(each) for each in cubics]))
    converted: dict[int, outlines.Outlines] = {}

    def draw(glyph: int, pen: Any) -> None:
        group, row = divmod(glyph, GROUP)
        if group not in converted:
            converted.clear()
            converted[group] = with_splines(groups[group], splines[group])
        # TrueType's outer contours run clockwise.
        converted[group].draw(row, pen if "glyf" in source else ReverseContourPen(pen))

    written = args.out / "font_on_device.ttf"
    with timed("host, writing"):
        write_like(source, written, {n: partial(draw, i) for i, n in enumerate(names)}, True)

    shown = [name for name in ("a", "e", "s") if name in names] or names[-3:]
    before, after = (outlines.from_font(each, shown).points for each in (file, written))
    figure, panels = plt.subplots(1, 4, figsize=(11, 3.4), layout="constrained")
    stored = TTFont(written)["glyf"]
    for panel, name, old, new in zip(panels, shown, before, after, strict=False):
        draw_path(panel, old, color="0.8", lw=5)
        draw_path(panel, new, color="k", lw=1)
        points, on = np.array(stored[name].coordinates), np.array(stored[name].flags) % 2 == 1
        panel.plot(*points[on].T, "s", color="C0", ms=3.5)
        panel.plot(*points[~on].T, "o", color="C3", ms=3.5)
        panel.axis("off")
    panels[-1].hist(found.errors, 20, range=(0, tolerance))
    panels[-1].set(xlabel="bound on the error, in font units", ylabel="cubics")
    figure.suptitle("The cubics (grey), and the TrueType outlines as they were written")
    save(figure, args.out, __file__)


if __name__ == "__main__":
    main()
