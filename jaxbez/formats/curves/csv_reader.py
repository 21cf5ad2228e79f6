"""Curves from CSV as people save it, a point a row."""

import io
import re
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from jaxbez.formats.curves.batch import CurveFile, Name, Record, gather
from jaxbez.formats.curves.csv_layout import (
    HEADER_HINT,
    Layout,
    check_units,
    find_layout,
    rows,
    with_one_blank,
)
from jaxbez.formats.curves.csv_numbers import NUMBER, parse_numbers
from jaxbez.formats.curves.csv_writer import PLAIN_INTEGER

# A cell of the row of units that some exports put under the header.
UNIT = re.compile(r"\s*[(\[]?(-|[µucm]?m|in|inch|ft|pt|px)?[)\]]?\s*", re.IGNORECASE)
BLANK = re.compile(r"[-–—]*|n/?an?|null|none", re.IGNORECASE)
# This many points shaped like an airfoil are measured ones, under no header or under x/c.
AIRFOIL_POINTS = 15


def read_csv(text: str) -> CurveFile:
    """Read a table of points; what could be read in two ways is refused with its line."""
    source = with_one_blank(io.StringIO(text, newline="").readlines())
    layout = find_layout(source)
    lines, table = _table(source, layout)
    if not table:
        raise ValueError("holds no curves: there are no rows under the header")
    cells = [row[column].strip() for row in table for column in layout.axes]
    points = parse_numbers(cells, lines, layout.delimiter)
    if "curve" not in layout.roles and "piece" not in layout.roles:
        doubtful = layout.per_chord or not layout.headed
        if doubtful and _is_airfoil(points, "".join(source[: layout.skip])):
            raise ValueError(
                "looks like points measured on an airfoil, but jaxbez reads control points; fit a "
                "spline to them first, or if they are control points, give them the header x,y"
            )
        _check_is_one_curve(points, lines, layout)

    names, numbers = (_labels(table, lines, layout, role) for role in ("curve", "piece"))
    records: dict[Name, Record] = {}
    seen = set()
    start = 0
    for (name, number), members in groupby(zip(names, numbers, strict=True)):
        stop, place = start + len(list(members)), f"line {lines[start]}"
        if (name, number) in seen or (name in records and name != names[start - 1]):
            what = f"piece {number!r}" if start and name == names[start - 1] else f"curve {name!r}"
            raise ValueError(f"{place}: {what} starts again; keep its rows together, or rename it")
        seen.add((name, number))
        if "point" in layout.roles:
            _check_order(table[start:stop], lines[start:stop], layout.roles["point"])
        if stop - start < 2:
            what = "the curve" if name is None else f"curve {name!r}"
            hint = "; if that column numbers the points, call it point" * (name is not None)
            raise ValueError(f"{place}: {what} has this one point, and needs at least two{hint}")
        record = records.setdefault(name, Record(place, name, [], "piece" in layout.roles))
        record.pieces.append(points[start:stop])
        start = stop
    return gather("csv", list(records.values()))


def _table(source: Sequence[str], layout: Layout) -> tuple[list[int], list[list[str]]]:
    """The rows that hold points, all as wide as the header, and their line numbers."""
    lines: list[int] = []
    table: list[list[str]] = []
    for line, cells in rows(source, layout.delimiter, layout.skip):
        if not cells or (len(cells) == 1 and cells[0].startswith("#")):
            continue
        if not table and all(UNIT.fullmatch(cell) for cell in cells):
            check_units((cell for i, cell in enumerate(cells) if i in layout.axes), line)
            continue
        if len(cells) > layout.width:
            hint = "; decimal commas need semicolons between cells" * (layout.delimiter == ",")
            raise ValueError(f"line {line}: {len(cells)} cells, not {layout.width}{hint}")
        lines.append(line)
        table.append(cells + [""] * (layout.width - len(cells)))
    for column, title in layout.unknown.items():
        filled = [cell for row in table if not BLANK.fullmatch(cell := row[column].strip())]
        if 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in filled) > len(filled):
            raise ValueError(
                f"line {layout.skip}: column {title!r} holds numbers that may be "
                "coordinates or weights; "
                f"remove it, or {HEADER_HINT}"
            )
    return lines, table


def _labels(table: list[list[str]], lines: list[int], layout: Layout, role: str) -> list[Name]:
    """A column of names, or None for each row if there is none. An empty cell means "as above"."""
    if role not in layout.roles:
        return [None] * len(table)
    labels: list[Name] = []
    for row in table:
        cell = row[layout.roles[role]]
        if cell.startswith("'"):
            labels.append(cell[1:])
        elif cell := cell.strip():
            labels.append(int(cell) if PLAIN_INTEGER.fullmatch(cell) else cell)
        elif labels:
            labels.append(labels[-1])
        else:
            raise ValueError(f"line {lines[0]}: the {role} column is empty")
    return labels


def _is_airfoil(points: np.ndarray, title: str) -> bool:
    """Whether these are a thin outline's two surfaces, in Selig's order or Lednicer's."""
    if points.shape[1] != 2 or len(points) < AIRFOIL_POINTS:
        return False
    if points[0].sum() == len(points) - 1 or re.search("(?i)naca|foil|profil", title):
        return True  # Lednicer's first row counts the points of each surface.
    (chord, height), steps = np.ptp(points, axis=0), np.diff(points[:, 0])
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return turns == 1 and height < chord / 2 and abs(points[-1, 0] - points[0, 0]) < chord / 50


def _check_is_one_curve(points: np.ndarray, lines: list[int], layout: Layout) -> None:
    """Refuse a table without a curve column that shows signs of holding several curves."""
    steps = np.diff(lines)
    gaps = np.flatnonzero(steps > steps.min(initial=len(lines) + lines[-1]))
    if (np.diff([-1, *gaps, len(steps)]) > 1).sum() > 1:
        raise ValueError(
            f"line {lines[gaps[0]] + 1}: a gap in the rows may or may not start a new "
            "curve; remove it, or add a curve column"
        )
    first = points[:, 0]
    if not layout.headed and points.shape[1] > 2 and (first == np.round(first)).all():
        repeats = np.unique(first, return_counts=True)[1]
        if (np.diff(first) >= 0).all() and repeats.min() > 1:
            raise ValueError(
                f"line {lines[0]}: the first column may number the curves or be a coordinate; "
                "add a header such as curve,x,y or x,y,z"
            )


def _check_order(table: list[list[str]], lines: list[int], column: int) -> None:
    """Numbered points must count up, or the rows have been sorted or hold several curves."""
    cells = [row[column].strip().lstrip("Pp") for row in table]
    if all(PLAIN_INTEGER.fullmatch(cell) for cell in cells):
        for line, (before, after) in zip(lines[1:], pairwise(map(int, cells)), strict=True):
            if after != before + 1:
                raise ValueError(
                    f"line {line}: point {after} follows point {before}; give each curve's points "
                    "in order, and name the curves in a curve column"
                )
