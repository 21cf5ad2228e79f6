"""Curves to CSV, a point a row, with names that a spreadsheet leaves as they are."""

import codecs
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from jaxbez.formats.curves.batch import Batch

# A spreadsheet keeps 15 digits, so only whole numbers this short are safe as numbers.
PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,14}")

# What starts with a letter and is still not text to a spreadsheet: truth values and dates.
LOOKS_TYPED = re.compile(
    r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d[\d\s,./:-]*",
    re.IGNORECASE,
)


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
