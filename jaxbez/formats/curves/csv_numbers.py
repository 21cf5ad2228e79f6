"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence

import numpy as np

NUMBER = re.compile(r"[+\-−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+\-−]?[0-9]+)?")

# Reads as a number with three decimals, and as well as a whole number in the thousands.
MAYBE_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def parse_numbers(cells: Sequence[str], lines: Sequence[int], delimiter: str) -> np.ndarray:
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
