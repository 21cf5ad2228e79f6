"""The keys of a curve in JSON that say what its points mean."""

import re
from typing import Any

import numpy as np

from jaxbez.formats.curves.csv_numbers import NUMBER
from jaxbez.splines.nurbs.record import BadCurve, Nurbs

# Our keys, and their spellings in other programs, in lower case and without separators.
SPELLINGS = {
    "knots": ("knots", "knotvector", "knotvalues", "t"),
    "multiplicities": ("multiplicities", "mults", "knotmultiplicities"),
    "weights": ("weights", "w"),
    "degree": ("degree", "k"),
}
READ = {"points", "controlpoints", "pieces", "name", "id", "curves"}
# Keys that we cannot obey. They are refused unless their value is empty or false.
CHANGES_THE_CURVE = re.compile(
    r".*(weight|knot|multiplicit).*|(trim|transform|matrix|rotat|translat|homogen).*"
    r"|domain|interval|[tu](min|max|range|start|end|0|1)|scale|offset|wts?|handle.*"
)
SAYS_CLOSED = re.compile(r"(is|use)?(closed|periodic|cyclic)u?")
SAYS_ORDER = re.compile(r"(spline)?orderu?|degreeu|deg")
SAYS_KIND = re.compile(r"(curve|spline)?(type|kind|form|basis)")
OTHER_KINDS = re.compile(r"nurb|b.?spline|catmull|hermite|poly(line|gon)?$|rational|interpol", re.I)
# Lists that may happen to be as long as the points, and are not weights.
HARMLESS = re.compile(r".*(colou?r|rgba?|stroke|fill|bounds|box|tags|ids|dash).*")


def spline_of(fields: dict[str, Any], pieces: list[np.ndarray]) -> Nurbs | None:
    """The NURBS curve that the keys make of the points; None for plain Bézier pieces.

    Raises `BadCurve` for a key that may change the curve and is not understood.
    """
    fields = dict(fields)
    knots, repeats, weights, degree = (_take(fields, name) for name in SPELLINGS)
    if type(degree) is float and degree.is_integer():
        degree = int(degree)
    _refuse_others(fields, pieces, knots is not None, weights is not None)
    if knots is None:
        if repeats is not None:
            raise BadCurve('has multiplicities, but no "knots"')
        if degree is not None and any(len(piece) != degree + 1 for piece in pieces):
            raise BadCurve(f'has degree {degree} but not {degree + 1} points; give its "knots"')
        if weights is None:
            return None
    if len(pieces) > 1:
        raise BadCurve('has knots or weights, which go with "points" and not with "pieces"')
    points = pieces[0]
    if knots is None:
        knots = [0] * len(points) + [1] * len(points)
    elif points.shape[1] == 4 and weights is None:
        raise BadCurve('has knots and a fourth coordinate; if that is a weight, give "weights"')
    if repeats is not None:
        if len(repeats) != len(knots) or not all(type(n) is int and 0 < n < 99 for n in repeats):
            raise BadCurve("needs a multiplicity, a small whole number, for each knot")
        knots = np.repeat(knots, repeats).tolist()
    if degree is None and len(knots) < len(points) + 2:
        raise BadCurve(f'has {len(knots)} knots, too few for {len(points)} points; give "degree"')
    if degree is None and knots[0] != knots[len(knots) - len(points) - 1]:
        raise BadCurve('has knots that are not clamped; give its "degree"')
    if degree is None and knots[0] == knots[len(knots) - len(points)]:
        raise BadCurve('has more repeated knots than its count of points allows; give "degree"')
    if degree is not None and (type(degree) is not int or degree < 1):
        raise BadCurve(f"has degree {degree}, which is not a whole number above 0")
    return Nurbs(points, knots, degree or len(knots) - len(points) - 1, weights)


def _take(fields: dict[str, Any], name: str) -> Any:
    """Remove and return the value under any spelling of `name`."""

    def fits(key: str) -> bool:
        value = fields.get(key)
        return type(value) in (int, float) if name == "degree" else _is_numbers(value)

    keys = [key for key in SPELLINGS[name] if fits(key)]
    for key in SPELLINGS[name]:
        value: Any = fields.get(key)
        parts = [value] if name == "degree" else value if isinstance(value, list) else []
        if key not in keys and any(NUMBER.fullmatch(str(part).strip()) for part in parts):
            raise BadCurve(f"needs only numbers, without quotes, under {key!r}")
    if len(keys) > 1:
        raise BadCurve(f"has both {keys[0]!r} and {keys[1]!r}; keep one")
    return fields.pop(keys[0]) if keys else None


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(type(n) in (int, float) for n in value)


def _refuse_others(
    fields: dict[str, Any], pieces: list[np.ndarray], has_knots: bool, weighted: bool
) -> None:
    """Refuse the keys that are not read, and yet may change the curve."""
    sizes = {len(piece) for piece in pieces}
    is_open = bool((pieces[0][0] != pieces[-1][-1]).any())
    for key, value in fields.items():
        if key in READ or not value or HARMLESS.fullmatch(key):
            continue
        listed = _is_numbers(value)
        doubts = [
            CHANGES_THE_CURVE.fullmatch(key) and value not in (1, [0, 1]) and _may_act(key, value),
            key in ("rational", "isrational") and not weighted,
            listed
            and (len(value) in sizes or (len(value) > max(sizes) and value == sorted(value))),
        ]
        if not has_knots:
            doubts += [
                SAYS_CLOSED.fullmatch(key) and is_open,
                SAYS_KIND.fullmatch(key) and OTHER_KINDS.search(str(value)) and not weighted,
                SAYS_ORDER.fullmatch(key) and not any(value in (n, n - 1) for n in sizes),
            ]
        if any(doubts):
            raise BadCurve(
                f"has the key {key!r}, which may change the curve and is not understood; a curve "
                'is "points", with "knots", "weights" and "degree" for a NURBS'
            )


def _may_act(key: str, value: Any) -> bool:
    """A single number named for a weight is a line's or a font's."""
    return "weight" not in key or isinstance(value, list | dict)
