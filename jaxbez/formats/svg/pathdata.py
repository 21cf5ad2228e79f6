"""The grammar of a path's `d`: find its segments, and put other text in their place.

Libraries give a path's geometry but not where each segment is in the text, and we need that to
leave all the others exactly as they were written.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

NUMBER = r"(?>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
_SPACE = r"[ \t\r\n\f]*+"
_GAP = f"{_SPACE},?{_SPACE}"

# Each command's arguments: n is a number; f is an arc's flag, one digit that needs no separator.
_FORMS = {"M": "nn", "L": "nn", "H": "n", "V": "n", "T": "nn", "Q": "nnnn", "S": "nnnn"}
_FORMS |= {"C": "nnnnnn", "A": "nnnffnn", "Z": ""}
_ARGUMENTS = {
    letter: re.compile(_GAP.join(f"({NUMBER if each == 'n' else '[01]'})" for each in form))
    for letter, form in _FORMS.items()
}
_LEAD = re.compile(f"{_GAP}([MLHVTQSCAZmlhvtqscaz]?){_SPACE}")


class Segment(NamedTuple):
    """One command with one set of arguments. `span` begins with the separator before it."""

    letter: str
    explicit: bool
    arguments: tuple[str, ...]
    span: tuple[int, int]


def split_segments(data: str) -> Iterator[Segment]:
    position, letter = 0, ""
    while (lead := _LEAD.match(data, position)) and (lead[1] or lead.end() < len(data)):
        letter = lead[1] or {"M": "L", "m": "l", "Z": "", "z": ""}.get(letter, letter)
        allowed = letter and (position or letter in "Mm")
        found = _ARGUMENTS[letter.upper()].match(data, lead.end()) if allowed else None
        if not found:
            at = lead.start(1)
            raise ValueError(f"its data has an error at character {at + 1}, {data[at : at + 12]!r}")
        end = found.end() if found.groups() else lead.end(1)
        yield Segment(letter, bool(lead[1]), found.groups(), (position, end))
        position = end


def control_points(segments: Sequence[Segment]) -> Iterator[tuple[complex, list[complex]]]:
    """For each segment, where its command counts from, and its control points as counted so.

    A move, a close and an arc have their two ends. A handle that `S` or `T` implies is filled in.
    """
    here = start = leg = 0j  # `leg` is the last one of the segment before.
    before = ""
    for letter, _, arguments, _ in segments:
        command, numbers = letter.upper(), list(map(float, arguments))
        origin, first = (here, 0j) if letter.islower() and arguments else (0j, here)
        if command == "H":
            numbers = [numbers[0], first.imag]
        elif command == "V":
            numbers = [first.real, numbers[0]]
        elif command == "A":
            numbers = numbers[5:]
        points = [first, *(map(complex, numbers[::2], numbers[1::2]) if numbers else [start])]
        if command in "ST":
            reflects = before in (("C", "S") if command == "S" else ("Q", "T"))
            points.insert(1, first + leg if reflects else first)
        yield origin, points
        here, leg, before = origin + points[-1], points[-1] - points[-2], command
        if command == "M":
            start = here


def spline_text(segment: Segment, points: Sequence[Sequence[float]], places: int) -> str:
    """`Q` and `T` commands for a spline (start, off-curve points, end) that replaces `segment`.

    Each `T` reflects the control point before it, so the midpoints are printed in full. A relative
    spline's steps add up to the cubic's own, and nothing after it moves.
    """
    _, *handles, end = points
    stops = [((x + u) / 2, (y + v) / 2) for (x, y), (u, v) in itertools.pairwise(handles)]
    relative = segment.letter.islower()
    words = [number_text(value, places) for value in handles[0]]
    x = y = 0.0
    for u, v in [*stops, end]:
        words += number_text(u - x, places), number_text(v - y, places)
        if relative:
            x, y = u, v
    if not (relative and stops):
        words[-2:] = segment.arguments[-2:]
    curve, smooth = "qt" if relative else "QT"
    return curve + " ".join(words[:4]) + (smooth + " ".join(words[4:]) if stops else "")


def straight_text(segment: Segment, start: complex) -> str:
    """A `T` that followed a cubic, spelled so that it ignores the quadratic now before it."""
    control = " ".join(
        number_text(value, exact_places(math.hypot(start.real, start.imag)))
        for value in (start.real, start.imag)
    )
    return f"{'q' if segment.letter.islower() else 'Q'}{control} {' '.join(segment.arguments)}"


def replace_segments(data: str, segments: Sequence[Segment], texts: dict[int, str]) -> str:
    """`data` with the segments numbered in `texts` replaced, and all the rest untouched."""
    pieces = []
    for index, (letter, explicit, _, (start, end)) in enumerate(segments):
        old = data[start:end]
        body = old.lstrip(" \t\r\n\f,")
        # A comma may part two sets of arguments, but may not come before a command.
        space = old[: len(old) - len(body)].replace(",", "")
        if index in texts:
            pieces.append(space + texts[index])
        elif index - 1 in texts and not explicit:
            pieces.append(space + letter + body)
        else:
            pieces.append(old)
    return "".join(pieces) + data[segments[-1].span[1] :]


def exact_places(size: float) -> int:
    """The most decimals to which sums of numbers up to `size` print free of binary noise."""
    return max(0, 13 - int(f"{size:.16e}".partition("e")[2])) if size else 0


def number_text(value: float, places: int) -> str:
    text = f"{value:z.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text
