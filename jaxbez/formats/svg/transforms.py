"""How transforms and viewports stretch and move what is drawn inside them."""

import math
import re
from collections.abc import Mapping

from fontTools.misc.transform import Identity, Transform

from jaxbez.arrays.plane import direction, tangent
from jaxbez.formats.svg.pathdata import NUMBER

Size = tuple[float | None, float | None]

_PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "pt": 96 / 72, "pc": 16}
_RADIANS = {"": math.pi / 180, "deg": math.pi / 180, "grad": math.pi / 200, "rad": 1}
_RADIANS |= {"turn": math.tau}
_PLAIN = {"": 1, "%": 0.01}
_QUANTITY = re.compile(rf"({NUMBER})([a-z%]*+)[\s,]*+")
_FUNCTION = re.compile(r"([a-z0-9]++)\s*+\(\s*+((?:[^()]|\([^()]*+\))*+)\)[\s,]*+")


class UnknownScale(ValueError):
    """The size at which something is drawn cannot be worked out from the document."""


def parse_transform(text: str, shifts: bool = False) -> Transform:
    """An SVG or CSS transform list. Without `shifts`, only its linear part is read."""
    lower, position, result = text.strip().lower(), 0, Identity
    if lower in ("none", "initial", "unset"):
        return result
    try:
        while position < len(lower):
            found = _FUNCTION.match(lower, position)
            if not found:
                raise ValueError
            step = _function(found[1], found[2])
            step = _shifted(step, found[1], found[2]) if shifts else step
            result, position = result.transform(step), found.end()
    except (ValueError, TypeError) as error:
        raise UnknownScale(f"the transform {text[:60]!r} is not understood") from error
    return result


def _function(name: str, text: str) -> Transform:
    if name.startswith("translate"):
        return Identity
    if name in ("rotate", "rotatez"):
        angle, *_ = _angles(text)
        turn = direction(angle)
        return Transform(turn.real, turn.imag, -turn.imag, turn.real)
    if name in ("skew", "skewx", "skewy"):
        slopes = [0.0] * (name == "skewy") + [*map(tangent, _angles(text))]
        across, down = slopes + [0.0] * (2 - len(slopes))
        return Transform(1, down, across, 1)
    numbers = _quantities(text, _PLAIN)
    if name == "matrix" and len(numbers) == 6:
        return Transform(*numbers[:4])
    if name in ("scale", "scale3d") and numbers:
        return Identity.scale(*numbers[:2])
    if name in ("scalex", "scaley"):
        (factor,) = numbers
        return Identity.scale(factor, 1) if name == "scalex" else Identity.scale(1, factor)
    raise ValueError(name)


def _shifted(linear: Transform, name: str, text: str) -> Transform:
    """The whole of the function whose `linear` part is given."""
    if name == "matrix":
        return Transform(*_quantities(text, _PLAIN))
    if name in ("translate", "translatex", "translatey", "translate3d"):
        x, y, *_ = [0.0] * (name == "translatey") + _quantities(text, _PIXELS) + [0.0]
        return Identity.translate(x, y)
    if name == "rotate" and len(_angles(text)) > 1:
        _, x, y = _quantities(text, _PIXELS)
        return Identity.translate(x, y).transform(linear).translate(-x, -y)
    return linear


def _angles(text: str) -> list[float]:
    angles = _quantities(text, _RADIANS)
    if not all(map(math.isfinite, angles)):
        raise ValueError(text)
    return angles


def _quantities(text: str, units: Mapping[str, float]) -> list[float]:
    """A list of numbers, each in one of `units`. Raises ValueError for anything else."""
    text = text.strip().lower()
    found = _QUANTITY.findall(text)
    if _QUANTITY.sub("", text) or any(unit not in units for _, unit in found):
        raise ValueError(text)
    return [float(number) * units[unit] for number, unit in found]


def length(text: str | None, whole: float | None) -> float | None:
    """A length in user units, if it can be known. Percentages, and no length, are of `whole`."""
    if text is None or text.strip() == "auto":
        return whole
    try:
        (value,) = _quantities(text, _PIXELS if whole is None else {**_PIXELS, "%": whole / 100})
    except ValueError:
        return None
    return value


def view_box(attributes: Mapping[str, str]) -> tuple[float, float] | None:
    """The width and height of a `viewBox`. Renderers ignore a malformed one, and so do we."""
    try:
        _, _, width, height = _quantities(attributes.get("viewBox", ""), {"": 1})
    except ValueError:
        return None
    return (width, height) if 0 < width < math.inf and 0 < height < math.inf else None


def fit_viewport(attributes: Mapping[str, str], size: Size) -> tuple[Transform, Size]:
    """The scaling of a `viewBox` into a viewport of `size`, and the size as seen from inside."""
    box = view_box(attributes)
    if box is None:
        return Identity, size
    if size[0] is None or size[1] is None:
        raise UnknownScale("it is in a viewBox whose viewport has no size in the document")
    across, down = size[0] / box[0], size[1] / box[1]
    words = attributes.get("preserveAspectRatio", "").split()
    if "none" not in words:
        across = down = max(across, down) if "slice" in words else min(across, down)
    return Identity.scale(across, down), box


def place_viewport(attributes: Mapping[str, str], size: Size) -> tuple[Transform, Size]:
    """`fit_viewport`, with the shift that aligns the `viewBox` in a viewport at the origin."""
    scaling, inside = fit_viewport(attributes, size)
    if view_box(attributes) is None:
        return scaling, inside
    x, y, *box = _quantities(attributes["viewBox"], {"": 1})
    spare = (
        (side or 0) - used for side, used in zip(size, scaling.transformVector(box), strict=True)
    )
    rule = attributes.get("preserveAspectRatio", "")
    shift = (
        room * (0 if f"{axis}Min" in rule else 1 if f"{axis}Max" in rule else 0.5)
        for axis, room in zip("xY", spare, strict=True)
    )
    return Identity.translate(*shift).transform(scaling).translate(-x, -y), inside
