"""Curves in CSV, a point a row: read as people save it, and written for spreadsheets to keep."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxbez.formats.curves import airfoils
from jaxbez.formats.curves.batch import RATIONAL, Batch, CurveFile, Name, Record, gather

# A cell of the row of units that some exports put under the header.
UNIT = re.compile(r"\s*[(\[]?(-|[µucm]?m|in|inch|ft|pt|px)?[)\]]?\s*", re.IGNORECASE)
BLANK = re.compile(r"[-–—]*|n/?an?|null|none", re.IGNORECASE)

# In the order they are tried. Commas come late, as they may be decimal marks.
DELIMITERS = "\t;|, "

# Lines searched for the header. More would only slow the refusal of a file that is no table.
MAX_PREAMBLE = 100

ROLES = {
    "curve": re.compile(r"curve(id|name|no|number|index)?|name|id|label"),
    "piece": re.compile(r"piece|segment"),
    "point": re.compile(r"(control)?point(id|no|number|index)?|index|i"),
    "weight": re.compile(r"w|wg?ts?|wght|weights?"),
}
AXIS = re.compile(r"[xyz]|x[0-9]+")
UNITS = r"[µucdkm]?m|in|inch|inches|ft|pt|px|em|units?|chord"
# Airfoil tables give x/c and y/c, or z/c: lengths as shares of the chord.
PER_CHORD = re.compile(r"(?<=[xyz])\s*/\s*(c|chord)\b")
HEADER_HINT = "name the columns curve, x, y, z (or x1, x2, x3, x4 and so on)"

NUMBER = re.compile(r"[+\-−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+\-−]?[0-9]+)?")

# Reads as a number with three decimals, and as well as a whole number in the thousands.
MAYBE_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")

# A spreadsheet keeps 15 digits, so only whole numbers this short are safe as numbers.
PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,14}")

# What starts with a letter and is still not text to a spreadsheet: truth values and dates.
LOOKS_TYPED = re.compile(
    r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d[\d\s,./:-]*",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """Where the data starts, and which column holds what."""

    delimiter: str
    skip: int  # Lines above the data, with the header.
    width: int
    axes: list[int]  # The columns of the coordinates, x first.
    roles: dict[str, int]  # The column of each of the ROLES that the table has.
    unknown: dict[int, str]  # The titles of all other columns.
    headed: bool
    per_chord: bool = False


def read_csv(text: str, on_curve: bool = False) -> CurveFile:
    """Read a table of control points, or of points `on_curve`, as those of an airfoil are.

    What could be read in two ways is refused with its line.
    """
    original = io.StringIO(text, newline="").readlines()
    source = _unmix_tabs(original)
    if not (layout := _find_header(source)):
        source = _unmix_tabs(airfoils.without_remarks(original, on_curve))
        layout = _guess_layout(source)
    lines, table = _table(source, layout)
    if not table:
        raise ValueError("holds no curves: there are no rows under the header")
    cells = [row[column].strip() for row in table for column in layout.axes]
    points = _parse_numbers(cells, lines, layout.delimiter)
    if "curve" not in layout.roles and "piece" not in layout.roles:
        title, doubtful = "".join(original[: layout.skip]), layout.per_chord or not layout.headed
        is_airfoil = doubtful and airfoils.is_airfoil(points, title)
        if is_airfoil and not on_curve:
            raise ValueError(
                "looks like points measured on an airfoil; give --points and --tolerance to fit "
                "curves to them or, if they are control points, give them the header x,y"
            )
        outline = airfoils.join_surfaces(points, lines, not doubtful) if on_curve else None
        if outline is None and is_airfoil and airfoils.starts_at_tail(points):
            outline = points
        if outline is not None:
            return gather("csv", [Record("", None, [outline], False)])._replace(is_airfoil=True)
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
    for line, cells in _rows(source, layout.delimiter, layout.skip):
        if not cells or (len(cells) == 1 and cells[0].startswith("#")):
            continue
        if not table and all(UNIT.fullmatch(cell) for cell in cells):
            _check_units((cell for i, cell in enumerate(cells) if i in layout.axes), line)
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


def _check_is_one_curve(points: np.ndarray, lines: list[int], layout: Layout) -> None:
    """Refuse a table without a curve column that shows signs of holding several curves."""
    steps = np.diff(lines)  # Some programs put a blank line after every row, which is no gap.
    gaps = np.flatnonzero(steps > steps.min(initial=len(lines) + lines[-1]))
    rows_between_gaps = np.diff([-1, *gaps, len(steps)])
    if (rows_between_gaps > 1).sum() > 1:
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


def _rows(lines: Sequence[str], delimiter: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its cells, untrimmed, without the empty ones at its end."""
    kept = (line.strip() + "\n" for line in lines[skip:]) if delimiter == " " else lines[skip:]
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    line = skip + 1
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            yield line, cells
            line = skip + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: not valid CSV ({error})") from None


def _unmix_tabs(lines: list[str]) -> list[str]:
    """The lines with spaces for tabs, if both stand between the numbers of one table."""
    table = [line.strip() for line in lines if _is_data(line.split())]
    widths_by_tabs = {len(line.split("\t")) for line in table}
    widths_by_blanks = {len(line.split()) for line in table}
    if len(widths_by_tabs) > 1 and len(widths_by_blanks) == 1:
        return [line.replace("\t", " ") for line in lines]
    return lines


def _splits(lines: Sequence[str]) -> list[dict[str, list[str]]]:
    """The cells of each of the first lines, by each delimiter."""
    return [
        {each: [cell.strip() for cell in next(_rows([line], each))[1]] for each in DELIMITERS}
        for line in (line.lstrip("# ") for line in lines[:MAX_PREAMBLE])
    ]


def _find_header(lines: Sequence[str]) -> Layout | None:
    """The header is the first line that names an x column."""
    for index, split in enumerate(_splits(lines)):
        for delimiter, cells in split.items():
            if _is_header([_key_and_unit(cell)[0] for cell in cells], delimiter):
                return _layout_of_header(cells, delimiter, index)
    return None


def _guess_layout(lines: Sequence[str]) -> Layout:
    """Without a header, go by the first line of numbers."""
    splits = _splits(lines)
    for index, split in enumerate(splits):
        if not lines[index].startswith("#") and any(map(_is_data, split.values())):
            return _layout_without_header(splits, index)
    if not any(line.strip() for line in lines):
        raise ValueError("holds no curves")
    raise ValueError(
        f"has no table of points: {HEADER_HINT}, and give a point a row, in numbers without units"
    )


def _key_and_unit(cell: str) -> tuple[str, str]:
    """A column's name without case, separators or unit; and the unit."""
    name = PER_CHORD.sub("(chord)", cell.lower().strip())
    unit = re.search(rf"[(\[](.*?)[)\]]|(?<=[xyz0-9])(?:[\s_./-]+|\s+in\s+)({UNITS})$", name)
    if unit:
        name = name.replace(unit[0], "")
    return re.sub(r"[(\[].*?[)\]]|[\s_.-]", "", name), (unit[1] or unit[2] or "") if unit else ""


def _check_units(units: Iterable[str], line: int) -> None:
    """Refuse coordinates in different units of length, whose distances would mean nothing."""
    known = {unit.strip(" ()[]").lower() for unit in units}
    known = {unit[:2] for unit in known if re.fullmatch(UNITS, unit)}
    if len(known) > 1:
        raise ValueError(f"line {line}: the coordinates differ in unit; convert them to one")


def _is_header(keys: list[str], delimiter: str) -> bool:
    axes = [key for key in keys if AXIS.fullmatch(key)]
    known = [key for key in keys if key in axes or any(r.fullmatch(key) for r in ROLES.values())]
    if any(NUMBER.fullmatch(key) for key in keys) or not axes:
        return False
    # A title may well hold the word x, so between spaces every word must be a column's name.
    return len(known) == len(keys) or (delimiter != " " and len(known) > 1)


def _is_data(cells: list[str]) -> bool:
    """Numbers, perhaps after a name."""
    numbers = cells[1:] if len(cells) > 2 else cells
    return bool(numbers) and all(NUMBER.fullmatch(cell) for cell in numbers)


def _layout_of_header(cells: list[str], delimiter: str, index: int) -> Layout:
    axes: dict[str, int] = {}
    roles: dict[str, int] = {}
    unknown = {}
    for column, (key, _) in enumerate(map(_key_and_unit, cells)):
        role = next((role for role, names in ROLES.items() if names.fullmatch(key)), None)
        if role == "weight":
            raise ValueError(f"line {index + 1}: column {cells[column]!r} {RATIONAL}")
        if key in axes or role in roles:
            other = cells[roles[role] if role else axes[key]]
            raise ValueError(
                f"line {index + 1}: columns {other!r} and {cells[column]!r} mean the same; keep one"
            )
        if role:
            roles[role] = column
        elif AXIS.fullmatch(key):
            axes[key] = column
        elif key or column:  # A first column without a name numbers the rows, as pandas does.
            unknown[column] = cells[column]
    units = [_key_and_unit(cells[column])[1] for column in axes.values()]
    _check_units(units, index + 1)
    if (per_chord := "chord" in units) and set(axes) == {"x", "z"}:
        axes["y"] = axes.pop("z")
    count = len(axes)
    for names in ("xyz"[:count], *([f"x{i + base}" for i in range(count)] for base in (0, 1))):
        if set(names) == set(axes):
            order = [axes[name] for name in names]
            return Layout(delimiter, index + 1, len(cells), order, roles, unknown, True, per_chord)
    raise ValueError(f"line {index + 1}: coordinates {', '.join(axes)} are no set; {HEADER_HINT}")


def _layout_without_header(splits: Sequence[dict[str, list[str]]], index: int) -> Layout:
    """`splits` has each line's cells by each delimiter, and the first point is at `index`."""
    options = {each: cells for each, cells in splits[index].items() if _is_data(cells)}
    delimiter = next((each for each, cells in options.items() if len(cells) > 1), ",")
    cells = splits[index][delimiter]
    for above, split in enumerate(splits[:index]):
        if len(split[delimiter]) == len(cells) > 1 and delimiter != " ":
            raise ValueError(
                f"line {above + 1}: {delimiter.join(split[delimiter])[:40]!r} is neither a point "
                f"nor a header; {HEADER_HINT}"
            )
        if any(NUMBER.fullmatch(cell) for cell in split[delimiter]):
            raise ValueError(f"line {above + 1} is neither a point nor a title; {HEADER_HINT}")
    named = not NUMBER.fullmatch(cells[0])
    if _numbers_the_columns(cells, [split[delimiter] for split in splits[index + 1 :]]):
        raise ValueError(
            f"line {index + 1}: {delimiter.join(cells)[:40]!r} may number the columns or be a "
            f"point; {HEADER_HINT}"
        )
    axes = list(range(named, len(cells)))
    if len(axes) > 3:
        raise ValueError(
            f"line {index + 1}: {len(axes)} numbers in a row may be one point's coordinates, one "
            f"coordinate of many points, or a whole curve; give a point a row, and {HEADER_HINT}"
        )
    return Layout(delimiter, index, len(cells), axes, {"curve": 0} if named else {}, {}, False)


def _numbers_the_columns(cells: list[str], below: Sequence[list[str]]) -> bool:
    """Whether `cells` look like the header that pandas gives to columns without names."""
    titles = cells if cells[0] else cells[1:]
    if len(titles) < 2 or titles != [str(number) for number in range(len(titles))]:
        return False
    return not cells[0] or not any(cell.lstrip("-").isdecimal() for row in below for cell in row)


def _parse_numbers(cells: Sequence[str], lines: Sequence[int], delimiter: str) -> np.ndarray:
    """``(len(lines), columns)`` from cells in row order. The file must keep to one decimal mark."""
    columns = len(cells) // len(lines)

    def refuse(index: int, reason: str) -> ValueError:
        return ValueError(f"line {lines[index // columns]}: {cells[index][:40]!r} {reason}")

    for index, cell in enumerate(cells):
        if not NUMBER.fullmatch(cell):
            if not cell:
                raise ValueError(f"line {lines[index // columns]}: a coordinate is missing")
            raise refuse(index, "is not a plain number; write it as 1234.5 or 1234,5")
    point, comma = (next((i for i, c in enumerate(cells) if m in c), None) for m in ".,")
    if point is not None and comma is not None:
        first, second = sorted((point, comma))
        raise refuse(
            second,
            f"has another decimal mark than {cells[first]!r} on line {lines[first // columns]}; "
            "use one mark, and none for thousands",
        )
    # Semicolons go with decimal commas. The other mark may be there to group thousands.
    odd, mark = (point, ".") if delimiter == ";" else (comma, ",")
    if odd is not None and all(MAYBE_THOUSANDS.fullmatch(c) for c in cells if mark in c):
        raise refuse(
            odd, "may have three decimals or be in the thousands; add a digit or drop the mark"
        )
    numbers = [float(cell.replace(",", ".").replace("−", "-")) for cell in cells]
    for index, number in enumerate(numbers):
        if math.isinf(number):
            raise refuse(index, "is too large")
    return np.reshape(numbers, (-1, columns))


def write_csv(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """Columns: curve, piece if there are chains, then x, y, z or, past three, x1, x2 and so on."""
    for index, batch in enumerate(batches):
        pieces, chained = np.asarray(batch.pieces), batch.counts is not None
        cells = [_cell(batch.label(curve)) for curve in range(len(batch))]
        if batch.names is not None:
            _refuse_repeats(cells)
        if index == 0:
            dimension = pieces.shape[2]
            axes = "xyz"[:dimension] if dimension <= 3 else [f"x{i + 1}" for i in range(dimension)]
            # Without the mark, Excel reads UTF-8 as a legacy code page.
            mark = b"" if all(map(str.isascii, cells)) else codecs.BOM_UTF8
            stream.write(mark + ",".join(["curve", *["piece"] * chained, *axes]).encode() + b"\n")
        for cell, (start, stop) in zip(cells, pairwise(batch.offsets.tolist()), strict=True):
            for number, piece in enumerate(pieces[start:stop].tolist()):
                lead = f"{cell},{number}" if chained else cell
                rows = "".join(f"{lead},{','.join(map(repr, point))}\n" for point in piece)
                stream.write(rows.encode(errors="backslashreplace"))


def _cell(name: str | int) -> str:
    """A name as a CSV field. An apostrophe goes before whatever might not be taken as text."""
    text = str(name)
    if isinstance(name, int) and PLAIN_INTEGER.fullmatch(text):
        return text
    if not text[:1].isalpha() or text != text.strip() or LOOKS_TYPED.fullmatch(text):
        text = f"'{text}"
    # Semicolons and tabs are quoted too, as some spreadsheets split at them.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text


def _refuse_repeats(cells: list[str]) -> None:
    seen = set()
    for cell in cells:
        if cell in seen:
            raise ValueError(
                f"two curves are named {cell}, and CSV tells curves apart by name; "
                "rename one, or write JSON"
            )
        seen.add(cell)
