"""Find a CSV file's delimiter, its header and what its columns mean."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxbez.formats.curves.batch import RATIONAL
from jaxbez.formats.curves.csv_numbers import NUMBER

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


class Layout(NamedTuple):
    """Where the data starts, and which column holds what."""

    delimiter: str
    skip: int
    width: int
    axes: list[int]
    roles: dict[str, int]
    unknown: dict[int, str]
    headed: bool
    per_chord: bool = False


def rows(lines: Sequence[str], delimiter: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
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


def with_one_blank(lines: list[str]) -> list[str]:
    """The lines with spaces for tabs, if both stand between the numbers of one table."""
    table = [line for line in lines if _is_data(line.split())]
    if (
        len({len(line.strip().split("\t")) for line in table})
        > 1
        == len({len(line.split()) for line in table})
    ):
        return [line.replace("\t", " ") for line in lines]
    return lines


def find_layout(lines: Sequence[str]) -> Layout:
    """Take the first line that names an x column as the header; without one, go by the numbers."""
    splits = [
        {each: [cell.strip() for cell in next(rows([line], each))[1]] for each in DELIMITERS}
        for line in (line.lstrip("# ") for line in lines[:MAX_PREAMBLE])
    ]
    for index, split in enumerate(splits):
        for delimiter, cells in split.items():
            if _is_header([_key(cell) for cell in cells], delimiter):
                return _headed(cells, delimiter, index)
    for index, split in enumerate(splits):
        if not lines[index].startswith("#") and any(map(_is_data, split.values())):
            return _bare(splits, index)
    if not any(line.strip() for line in lines):
        raise ValueError("holds no curves")
    raise ValueError(
        f"has no table of points: {HEADER_HINT}, and give a point a row, in numbers without units"
    )


def _key(cell: str) -> str:
    """A column's name without case, separators or unit."""
    return _key_and_unit(cell)[0]


def _key_and_unit(cell: str) -> tuple[str, str]:
    name = PER_CHORD.sub("(chord)", cell.lower().strip())
    unit = re.search(rf"[(\[](.*?)[)\]]|(?<=[xyz0-9])(?:[\s_./-]+|\s+in\s+)({UNITS})$", name)
    if unit:
        name = name.replace(unit[0], "")
    return re.sub(r"[(\[].*?[)\]]|[\s_.-]", "", name), (unit[1] or unit[2] or "") if unit else ""


def check_units(units: Iterable[str], line: int) -> None:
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


def _headed(cells: list[str], delimiter: str, index: int) -> Layout:
    axes: dict[str, int] = {}
    roles: dict[str, int] = {}
    unknown = {}
    for column, key in enumerate(map(_key, cells)):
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
    check_units(units, index + 1)
    if (per_chord := "chord" in units) and set(axes) == {"x", "z"}:
        axes["y"] = axes.pop("z")
    count = len(axes)
    for names in ("xyz"[:count], *([f"x{i + base}" for i in range(count)] for base in (0, 1))):
        if set(names) == set(axes):
            order = [axes[name] for name in names]
            return Layout(delimiter, index + 1, len(cells), order, roles, unknown, True, per_chord)
    raise ValueError(f"line {index + 1}: coordinates {', '.join(axes)} are no set; {HEADER_HINT}")


def _bare(splits: Sequence[dict[str, list[str]]], index: int) -> Layout:
    """The layout of a table without a header, whose first row is ``splits[index]``."""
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
