"""Fit a font's letters to pictures through their signed distance, and write them back as a font.

By default each target is the letter's own picture, made bolder and slanted. A picture shows a
square of 1.2 em, whose left is 0.2 em before the origin and whose top is 0.9 em above it.
"""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from common import draw_path, options, save
from example_font import font_or_example, write_like
from fontTools.ttLib import TTFont
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from jaxbez import outlines, paths

LEFT, TOP, SIDE = -0.2, 0.9, 1.2  # In ems.
DRAWN = 600  # Pixels across a picture before it is reduced.
FAIRNESS, ANCHOR = 20.0, 0.002  # Weights against the misfit of the picture.


def picture(font: Path, letter: str) -> Image.Image:
    """The letter as FreeType draws it, with ink as 255."""
    em, image = DRAWN / SIDE, Image.new("L", (DRAWN, DRAWN))
    face = ImageFont.truetype(font, round(em), layout_engine=ImageFont.Layout.BASIC)
    ImageDraw.Draw(image).text((-LEFT * em, TOP * em), letter, 255, face, anchor="ls")
    return image


def bold_italic(image: Image.Image) -> Image.Image:
    for _ in range(7):
        image = image.filter(ImageFilter.MaxFilter(3))
    slant = (1, 0.12, -0.065 * DRAWN, 0, 1, 0)
    return image.transform(image.size, Image.Transform.AFFINE, slant, Image.Resampling.BILINEAR)


def inks(images: list[Image.Image], size: int) -> np.ndarray:
    reduced = [each.resize((size, size), Image.Resampling.BOX) for each in images]
    return np.array(reduced, np.float32) / 255


def fit(start: np.ndarray, targets: np.ndarray, em: int, steps: int) -> jax.Array:
    """Paths ``(letters, pieces, 4, 2)`` whose ink is like ``targets (letters, size, size)``."""
    values, build = paths.parameters(start)
    pixel = SIDE * em / targets.shape[-1]
    down, across = (np.indices(targets.shape[1:]).reshape(2, -1) + 0.5) * pixel
    centres = np.stack([LEFT * em + across, TOP * em - down], axis=1)

    def loss(values: jax.Array) -> jax.Array:
        path = build(values)
        # Ink is the logistic function of this. Under cross-entropy, a wrong pixel pulls on the
        # nearest edge however far away that is.
        depth = -5 / pixel * paths.signed_distance(path, centres)
        wrong = optax.sigmoid_binary_cross_entropy(depth, targets.reshape(len(targets), -1))
        # A fair piece turns at an even rate.
        tangents = paths.tangent(path[:, :, None], np.linspace(0, 1, 9))
        unfair = jnp.sum(jnp.diff(tangents, 2, axis=-2) ** 2)
        # The picture does not hold a point that slides along the outline, or one inside an overlap.
        strayed = jnp.sum((1000 / em * values) ** 2)
        return wrong.sum() * (50 * pixel / em) ** 2 + FAIRNESS * unfair + ANCHOR * strayed

    optimiser = optax.adam(optax.cosine_decay_schedule(0.003 * em, steps), b2=0.9)

    @jax.jit
    def step(values: jax.Array, state: optax.OptState) -> tuple:
        update, state = optimiser.update(jax.grad(loss)(values), state)
        return values + update, state

    state = optimiser.init(values)
    for _ in range(steps):
        values, state = step(values, state)
    return build(values)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("font", nargs="?", type=Path, help="by default, the example font")
    parser.add_argument("--letters", default="abejosxz", help="the characters to fit")
    parser.add_argument("--targets", nargs="+", type=Path, help="a picture for each, dark on white")
    args = parser.parse_args()
    file, written = font_or_example(args.font, args.out), args.out / "fit_glyph.otf"
    source, font = TTFont(file, fontNumber=0), outlines.from_font(file)
    characters = source.getBestCmap() or {}
    if missing := [letter for letter in args.letters if ord(letter) not in characters]:
        parser.error(f"the font has no {missing[0]!r}")
    if args.targets and len(args.targets) != len(args.letters):
        parser.error("give as many --targets as --letters")

    size, steps = (64, 80) if args.small else (128, 150)
    before = [picture(file, letter) for letter in args.letters]
    if args.targets:
        given = [Image.open(each).convert("RGBA") for each in args.targets]
        paper = [Image.alpha_composite(Image.new("RGBA", e.size, "white"), e) for e in given]
        targets = 1 - inks([each.convert("L") for each in paper], size)
    else:
        targets = inks(list(map(bold_italic, before)), size)
    em = source["head"].unitsPerEm
    start = outlines.from_font(file, [characters[ord(letter)] for letter in args.letters])
    fitted = start.replace(points=fit(start.points, targets, em, steps))

    drawings = {name: partial(font.draw, row) for row, name in enumerate(font.names)}
    drawings |= {name: partial(fitted.draw, row) for row, name in enumerate(fitted.names)}
    write_like(source, written, drawings, truetype=False)

    after = [picture(written, letter) for letter in args.letters]
    old, new = (abs(inks(each, size) - targets).sum((1, 2)) for each in (before, after))
    columns = min(len(targets), 4)
    rows = -(-len(targets) // columns)
    figure = plt.figure(figsize=(2.5 * columns, 2.9 * rows), layout="constrained")
    for i, (letter, target) in enumerate(zip(args.letters, targets, strict=True)):
        shares = f"{old[i] / target.sum():.1%} before, {new[i] / target.sum():.1%} after"
        print(f"ink in the wrong place for '{letter}': {shares}")
        panel = figure.add_subplot(rows, columns, i + 1)
        box = em * np.array([LEFT, LEFT + SIDE, TOP - SIDE, TOP])
        panel.imshow(target, "Greys", vmin=0, vmax=3, extent=box)
        draw_path(panel, start.points[i], color="C1", lw=0.7)
        draw_path(panel, fitted.points[i], color="C0", lw=1.2)
        panel.plot(*fitted.points[i, :, 0].T, "o", color="C0", ms=2.5)
        middle = np.mean([start.points[i, ..., 0].min(), start.points[i, ..., 0].max()])
        panel.set(xlim=(middle - em / 2, middle + em / 2), xticks=[], yticks=[])
        panel.set_title(shares, fontsize=10)
    figure.suptitle(
        "Ink in the wrong place: the target (grey), the font (orange), the fit (blue)", wrap=True
    )
    save(figure, args.out, __file__)


if __name__ == "__main__":
    main()
