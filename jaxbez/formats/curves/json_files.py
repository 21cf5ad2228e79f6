"""Curves in JSON and JSON Lines."""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, BinaryIO

import numpy as np

from jaxbez.formats.curves.batch import Batch, CurveFile, Name, Record, gather
from jaxbez.formats.curves.csv_files import NUMBER
from jaxbez.splines.nurbs.record import BadCurve, Nurbs

BLANK = re.compile(r"\s*")
POINTS = "a list of points such as [[0, 0], [1, 2], [3, 0]]"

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


def read_json(text: str, format: str | None, on_curve: bool = False) -> CurveFile:
    """Read one JSON value or several in a row, each a curve or a collection of curves.

    Points that lie `on_curve` may also come one to a line, or as a list for each axis.
    """
    documents = list(_documents(re.sub(r"\r\n?", "\n", text)))
    format = format or ("jsonl" if len(documents) > 1 else "json")
    if on_curve and len(documents) > 1 and all(_is_one_point(each) for _, each in documents):
        documents = [(1, [each for _, each in documents])]
    records: list[Record] = []
    for line, document in documents:
        prefix = f"line {line}: " if len(documents) > 1 else ""
        shared, members = _members(document)
        for name, value in members:
            fields = _fields(value) if isinstance(value, dict) else {"points": value}
            fields = {k: v for k, v in shared.items() if k not in READ} | fields
            fields = _as_polyline(fields) if on_curve else fields
            records.append(_record(fields, name, prefix, len(records)))
    return gather(format, records)


def _documents(text: str) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    position, counted, line = 0, 0, 1
    while (blank := BLANK.match(text, position)) and (position := blank.end()) < len(text):
        line, counted = line + text.count("\n", counted, position), position
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, column {error.colno}"
            raise ValueError(f"{where}: not valid JSON ({_syntax_fault(error)})") from None
        except RecursionError:
            raise ValueError(f"line {line}: lists are nested too deeply") from None
        yield line, document


def _syntax_fault(error: json.JSONDecodeError) -> str:
    """The decoder mostly says what it expected, and not what it found."""
    rest = error.doc[error.pos : error.pos + 3]
    if rest.startswith(("//", "/*", "#")):
        return "JSON has no comments; remove this one"
    if rest == "```":
        return "remove the Markdown fence around it"
    if rest.startswith(("'", "“", "”")):
        return 'text goes in straight double quotes, "like this"'
    if rest.startswith(("]", "}")) and error.doc[: error.pos].rstrip().endswith(","):
        return "remove the trailing comma"
    return error.msg.lower()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice in one object")
        found[key] = value
    return found


def _fields(value: dict[str, Any]) -> dict[str, Any]:
    """An object with its keys in lower case and without separators."""
    return _without_repeats([(re.sub(r"[\s_-]", "", k.lower()), v) for k, v in value.items()])


def _members(document: Any) -> tuple[dict[str, Any], Iterable[tuple[Name, Any]]]:
    """The keys that a collection has for all its curves; and those, each with its name there."""
    shared = {}
    if isinstance(document, dict):
        keys = {key.strip().lower(): key for key in document}
        if "curves" in keys:
            shared = _fields(document)
            document = document[keys["curves"]]
    if isinstance(document, dict) and not _is_curve_object(document):
        return shared, document.items()
    if isinstance(document, list) and not (document and _is_point(document[0])):
        return shared, [(None, value) for value in document]
    return shared, [(None, document)]


def _is_curve_object(value: dict[str, Any]) -> bool:
    own = re.compile(r"\s*(?i:(control.?)?points|pieces|weights|knots)\s*")
    return any(map(own.fullmatch, value)) or _is_numbers(value.get("x", value.get("X")))


def _is_point(value: Any) -> bool:
    if isinstance(value, dict):
        return "x" in _fields(value) and not _is_curve_object(value)
    return not isinstance(value, list) or (bool(value) and not isinstance(value[0], list | dict))


def _is_one_point(value: Any) -> bool:
    return _is_numbers(value) or (
        isinstance(value, dict) and _is_numbers([_fields(value).get("x")])
    )


def _as_polyline(fields: dict[str, Any]) -> dict[str, Any]:
    """A curve's keys with all its vertices under "points", and none that call it a polyline."""
    if "points" not in fields and isinstance(fields.get("x"), list):
        axes = [fields.pop(axis) for axis in "xyz" if axis in fields]
        if any(not isinstance(each, list) or len(each) != len(axes[0]) for each in axes):
            raise ValueError('the lists under "x", "y" and "z" must be equally long')
        fields["points"] = list(map(list, zip(*axes, strict=True)))
    kinds = [
        key for key in fields if SAYS_KIND.fullmatch(key) and "poly" in str(fields[key]).lower()
    ]
    flags = [key for key in fields if SAYS_CLOSED.fullmatch(key) and type(fields[key]) is bool]
    closed = any(map(fields.get, flags)) or any("polygon" in str(fields[k]).lower() for k in kinds)
    if closed and isinstance(points := fields.get("points"), list):
        fields["points"] = points + points[:1]
    return {key: value for key, value in fields.items() if key not in kinds + flags}


def _record(fields: dict[str, Any], name: Name, prefix: str, index: int) -> Record:
    name = fields.get("name", fields.get("id", name))
    if name is not None and type(name) not in (str, int):
        raise ValueError(f"{prefix}curve {index}: a name is text or a whole number, not {name!r}")
    place = f"{prefix}curve {index if name is None else name!r}"
    given = [key for key in ("points", "controlpoints", "pieces") if fields.get(key) is not None]
    if len(given) != 1:
        raise ValueError(f'{place}: give either "points", {POINTS}, or "pieces", a list of those')
    chained = given == ["pieces"]
    pieces = fields["pieces"] if chained else [fields[given[0]]]
    if not isinstance(pieces, list) or not pieces:
        raise ValueError(f'{place}: "pieces" must list one or more pieces, each {POINTS}')
    arrays = [_points(piece, place) for piece in pieces]
    try:
        spline = _spline_of(fields, arrays)
    except BadCurve as error:
        raise ValueError(f"{place} {error.reason}") from None
    return Record.of_spline(place, name, spline) if spline else Record(place, name, arrays, chained)


def _points(value: Any, place: str) -> np.ndarray:
    if isinstance(value, list):
        value = [_coordinates(row, place) if isinstance(row, dict) else row for row in value]
    if not (isinstance(value, list) and value and all(isinstance(r, list) and r for r in value)):
        raise ValueError(f"{place}: expected {POINTS}, not {json.dumps(value)[:40]}")
    if len(set(map(len, value))) > 1:
        raise ValueError(f"{place}: its points differ in their number of coordinates")
    for number in chain.from_iterable(value):
        if type(number) not in (int, float) or not abs(number) <= sys.float_info.max:
            hint = "; write numbers without quotes" * isinstance(number, str)
            raise ValueError(f"{place}: {json.dumps(number)[:40]} is not a finite number{hint}")
    return np.array(value, float)


def _coordinates(point: dict[str, Any], place: str) -> list[Any]:
    fields = _fields(point)
    if "w" in fields or "weight" in fields:
        raise ValueError(f'{place}: give the weights as one list, under "weights"')
    if sorted(fields) != list("xyz"[: len(fields)]):
        raise ValueError(f"{place}: a point's keys are x, y and z, not {', '.join(point)}")
    return [fields[axis] for axis in sorted(fields)]


def _spline_of(fields: dict[str, Any], pieces: list[np.ndarray]) -> Nurbs | None:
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
        # A scale of 1 and a domain of [0, 1] do nothing. A single weight is a line's or a font's.
        idle = value in (1, [0, 1]) or ("weight" in key and not isinstance(value, list | dict))
        doubts = [
            CHANGES_THE_CURVE.fullmatch(key) and not idle,
            key in ("rational", "isrational") and not weighted,
            _is_numbers(value)  # Weights or knots, under a name that we do not know.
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


def _objects(batches: Iterable[Batch]) -> Iterator[bytes]:
    for batch in batches:
        for curve, (start, stop) in enumerate(pairwise(batch.offsets.tolist())):
            entry: dict[str, Any] = {} if (name := batch.name(curve)) is None else {"name": name}
            pieces = np.asarray(batch.pieces[start:stop]).tolist()
            entry |= {"points": pieces[0]} if batch.counts is None else {"pieces": pieces}
            yield json.dumps(entry, ensure_ascii=False).encode(errors="backslashreplace")


def write_json_lines(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """An object a line: "name" if there is one, and "points" or "pieces"."""
    stream.writelines(line + b"\n" for line in _objects(batches))


def write_json(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """The objects of `write_json_lines` in a list under "curves"."""
    for index, line in enumerate(_objects(batches)):
        stream.write((b",\n  " if index else b'{"curves": [\n  ') + line)
    stream.write(b"\n]}\n")
