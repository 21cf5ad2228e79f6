"""Curves in JSON and JSON Lines."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, BinaryIO

import numpy as np

from jaxbez.formats.curves.batch import Batch, CurveFile, Name, Record, gather
from jaxbez.formats.curves.json_keys import spline_of
from jaxbez.splines.nurbs.record import BadCurve

BLANK = re.compile(r"\s*")
POINTS = "a list of points such as [[0, 0], [1, 2], [3, 0]]"


def read_json(text: str, format: str | None) -> CurveFile:
    """Read one JSON value or several in a row, each a curve or a collection of curves."""
    documents = list(_documents(re.sub(r"\r\n?", "\n", text)))
    records: list[Record] = []
    for line, document in documents:
        prefix = f"line {line}: " if len(documents) > 1 else ""
        shared, members = _members(document)
        for name, value in members:
            records.append(_record(value, name, shared, prefix, len(records)))
    return gather(format or ("jsonl" if len(documents) > 1 else "json"), records)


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
    return any(
        re.fullmatch(r"\s*(?i:(control.?)?points|pieces|weights|knots)\s*", k) for k in value
    )


def _is_point(value: Any) -> bool:
    if isinstance(value, dict):
        return "x" in _fields(value)
    return not isinstance(value, list) or (bool(value) and not isinstance(value[0], list | dict))


def _record(value: Any, name: Name, shared: dict[str, Any], prefix: str, index: int) -> Record:
    fields = _fields(value) if isinstance(value, dict) else {"points": value}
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
        spline = spline_of(shared | fields, arrays)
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
        if type(number) not in (int, float) or not abs(number) <= 1.7976931348623157e308:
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
