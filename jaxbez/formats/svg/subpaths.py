"""Path data as subpaths of absolute points, and subpaths as short data."""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from jaxbez.formats.svg.pathdata import control_points, number_text, split_segments


class Subpath(NamedTuple):
    """The segments from one move to the next, with the line that a `Z` draws.

    Attributes:
        points: Complex: the start, then each segment's further control points.
        degrees: Of each segment. An arc has 1, and a lone move has no segment.
        arcs: By segment, the first five arguments of each arc.
        closed: Whether it ends in `Z`.
    """

    points: np.ndarray
    degrees: list[int]
    arcs: dict[int, tuple[float, ...]]
    closed: bool

    @property
    def vertices(self) -> list[int]:
        """The places in `points` at which segments start or end."""
        return [0, *accumulate(self.degrees)]

    def segments(self) -> Iterator[list[complex]]:
        points = self.points.tolist()
        return (points[start : end + 1] for start, end in pairwise(self.vertices))


def read_subpaths(data: str) -> list[Subpath]:
    """Raises ValueError at an error in the data."""
    segments = list(split_segments(data))
    found: list[Subpath] = []
    points: list[complex] = []
    degrees: list[int] = []
    arcs: dict[int, tuple[float, ...]] = {}
    for segment, (origin, own) in zip(segments, control_points(segments), strict=True):
        command = segment.letter.upper()
        if command == "M" and points:
            found.append(Subpath(np.array(points), degrees, arcs, False))
        if command == "M" or not points:
            points, degrees, arcs = [origin + own[command == "M"]], [], {}
        if command == "A":
            arcs[len(degrees)] = tuple(map(float, segment.arguments[:5]))
        if command != "M" and (command != "Z" or own[0] != own[1]):
            points += (origin + point for point in own[1:])
            degrees.append(len(own) - 1)
        if command == "Z":
            found.append(Subpath(np.array(points), degrees, arcs, True))
            points = []
    return found + [Subpath(np.array(points), degrees, arcs, False)] * bool(points)


def path_text(subpaths: Iterable[Subpath], places: int) -> str:
    """Data for points that have at most `places` decimals, so that relative steps are exact.

    Each segment is absolute or relative, whichever is shorter, with `H`, `V`, `S` and `T` where
    they serve, and with no letter, space or zero to spare. Some readers need a space after a flag.
    """
    parts = [""]
    implied = last = ""  # The command that further numbers would get, and the last number written.
    here = 0j
    for subpath in subpaths:
        for command, fixed, numbers, origins in _commands(subpath, here, 0.5 * 10.0**-places):
            options = []
            for letter, values in (
                (command, numbers),
                (command.lower(), [x - origin for x, origin in zip(numbers, origins, strict=True)]),
            ):
                words = [*fixed, *(_short(number_text(value, places)) for value in values)]
                text = _joined(words, last) if letter == implied else letter + _joined(words, "")
                options.append((len(text), letter, text, words[-1] if words else ""))
            _, letter, text, last = min(options)
            implied = {"M": "L", "m": "l", "Z": ""}.get(letter, letter)
            parts.append(text)
        here = subpath.points[0 if subpath.closed else -1]
    return "".join(parts)


def points_text(subpath: Subpath, places: int) -> str:
    """The `points` of a polyline, or of a polygon if the subpath is closed."""
    points = subpath.points[: -1 if subpath.closed and len(subpath.degrees) > 1 else None].tolist()
    pairs = ((number_text(point.real, places), number_text(point.imag, places)) for point in points)
    return " ".join(f"{_short(x)},{_short(y)}" for x, y in pairs)


def _commands(
    subpath: Subpath, here: complex, noise: float
) -> Iterator[tuple[str, list[str], list[float], list[float]]]:
    """Each command, its arguments that are no coordinates, those that are, and their origins."""
    start = complex(subpath.points[0])
    yield "M", [], [start.real, start.imag], [here.real, here.imag]
    before: list[complex] = []
    for index, points in enumerate(subpath.segments()):
        here, *rest = points
        command, axes = "LQC"[len(rest) - 1], slice(None)
        shape = [_short(repr(each).removesuffix(".0")) for each in subpath.arcs.get(index, ())]
        if shape:
            command = "A"
        elif command != "L":
            implied = 2 * here - before[-2] if len(before) == len(points) else here
            if abs(rest[0] - implied) < noise:
                command, rest = "TS"[command == "C"], rest[1:]
        elif subpath.closed and index == len(subpath.degrees) - 1:
            break  # `Z` draws this line.
        elif rest[0].imag == here.imag:
            command, axes = "H", slice(1)
        elif rest[0].real == here.real:
            command, axes = "V", slice(1, 2)
        numbers = [each for point in rest for each in (point.real, point.imag)]
        yield command, shape, numbers[axes], ([here.real, here.imag] * len(rest))[axes]
        before = points
    if subpath.closed:
        yield "Z", [], [], []


def _short(number: str) -> str:
    return re.sub(r"^(-?)0\.", r"\1.", number) if "0." in number[:3] else number


def _joined(words: list[str], last: str) -> str:
    """Numbers that follow the number `last`. A sign, or a second point, starts a new one."""
    text = ""
    for word in words:
        apart = not last or word[0] == "-" or (word[0] == "." and "." in last and "e" not in last)
        text, last = text + " " * (not apart) + word, word
    return text
