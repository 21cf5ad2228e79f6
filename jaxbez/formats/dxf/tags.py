"""A DXF file as tags that know their place in its bytes, so that an edit touches nothing else.

A tag is a group code and a value: two lines in an ASCII file, packed fields in a binary one. The
code fixes the value's type. Code 0 starts an entity, and its value is the entity's type.

ezdxf's tag loaders cannot serve here: they decode the text, and do not say where a tag lies.
"""

import codecs
import dataclasses
import math
import re
import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from ezdxf.lldxf import types

BINARY_START = b"AutoCAD Binary DXF\r\n\x1a\0"
ASCII_START = re.compile(rb"(\xef\xbb\xbf)?\s*0*(0|999)[ \t]*(?P<newline>\r*\n|\r)")
_HEX = re.compile(rb"[0-9A-Fa-f]+")
# How a binary file packs the value of each code that holds a number.
NUMBERS = {
    code: struct.Struct(f"<{letter}")
    for letter, codes in zip(
        "Bhiqd", (types.BYTES, types.INT16, types.INT32, types.INT64, types.DOUBLE), strict=True
    )
    for code in codes
}
TYPE, NAME, HANDLE, VARIABLE, SUBCLASS, EMBEDDED, GROUP, COMMENT = 0, 2, 5, 9, 100, 101, 102, 999
EXTENDED_DATA = 1001
FIRST_VERSION_IN_UTF8 = "AC1021"
NO_SECTION = ""  # The key in `File.sections` of the entities that lie between sections.

# Codes and values to write. A value may be a `Tag` of the file, which is then copied.
Pairs = Sequence[tuple[int, Any]]


class Damaged(ValueError):
    def __str__(self) -> str:
        return f"is a damaged DXF file: {self.args[0]}"


class Tag(NamedTuple):
    code: int
    raw: bytes
    start: int
    stop: int


class Edit(NamedTuple):
    """New tags for a range of the file's bytes: one tag, part of an entity, or whole entities."""

    start: int
    stop: int
    pairs: Pairs


@dataclasses.dataclass(frozen=True)
class Tags:
    """Some tags of a file. A value is parsed only when it is asked for."""

    file: "File"
    items: list[Tag]

    def __getitem__(self, part: slice) -> "Tags":
        return Tags(self.file, self.items[part])

    def values(self, *codes: int) -> list[Any]:
        return [self.file.value(tag) for tag in self.items if tag.code in codes]

    def get(self, code: int, default: Any = None) -> Any:
        """The first value with this code."""
        return next((self.file.value(tag) for tag in self.items if tag.code == code), default)

    def point(self, code: int, default: Sequence[float] = (0, 0, 0)) -> np.ndarray:
        """The first point with this code for its x. Those of y and z are 10 and 20 higher."""
        return np.array([self.get(code + 10 * i, each) for i, each in enumerate(default)], float)

    def points(self, code: int) -> np.ndarray:
        """``(count, 3)``: all points with this code for their x. A missing z is 0."""
        xs, ys, zs = (self.values(code + step) for step in (0, 10, 20))
        if len(xs) != len(ys) or len(zs) > len(xs):
            raise Damaged(
                f"a point lacks a coordinate after {self.file.place(self.items[0].start)}"
            )
        if 0 < len(zs) < len(xs):  # Each z belongs to the x before it.
            zs = []
            for tag in self.items:
                if tag.code == code:
                    zs.append(0)
                elif tag.code == code + 20 and zs:
                    zs[-1] = self.file.value(tag)
        return np.column_stack([xs, ys, zs or np.zeros(len(xs))])

    def until(self, *codes: int) -> "Tags":
        return Tags(self.file, list(takewhile(lambda tag: tag.code not in codes, self.items)))

    def starting(self, code: int) -> "Tags":
        return self[len(self.until(code).items) :]

    def groups(self, code: int) -> list["Tags"]:
        """The tags from each one with this code up to the next."""
        starts = [i for i, tag in enumerate(self.items) if tag.code == code]
        return [self[a:b] for a, b in zip(starts, [*starts[1:], len(self.items)], strict=False)]

    def subclass(self, name: str) -> "Tags":
        """The tags under a subclass marker, or all if the file's writer has left it out."""
        return next((each for each in self.groups(SUBCLASS) if each.get(SUBCLASS) == name), self)

    def replace(self, codes: Collection[int], pairs: Pairs) -> list[Edit]:
        """Edits that remove the tags with these codes, and put `pairs` where the first was."""
        old = [tag for tag in self.items if tag.code in codes]
        return [Edit(tag.start, tag.stop, () if i else pairs) for i, tag in enumerate(old)]


@dataclasses.dataclass(frozen=True)
class Entity:
    """The bytes from one tag of code 0 to the next. Table entries and objects are these too."""

    file: "File"
    type: str
    number: int  # In its section, from 0.
    start: int
    stop: int

    @cached_property
    def tags(self) -> Tags:
        """Its own: not those that applications have added, whose codes mean other things."""
        own, in_group = [], False
        for tag in self._all().until(EMBEDDED, EXTENDED_DATA).items:
            if tag.code == GROUP:
                in_group = tag.raw.lstrip().startswith(b"{")
            elif not in_group and tag.code != COMMENT:
                own.append(tag)
        return Tags(self.file, own)

    @property
    def name(self) -> str:
        """Its handle or, as handles are optional, its place in its section."""
        return self.tags.get(HANDLE) or f"@{self.number}"

    @property
    def has_extended_data(self) -> bool:
        return any(
            tag[0] == EXTENDED_DATA for tag in self.file.scan(self.tags.items[-1].stop, self.stop)
        )

    def extended_data(self, application: str) -> Tags:
        groups = self._all().groups(EXTENDED_DATA)
        found = (each for each in groups if each.get(EXTENDED_DATA) == application)
        return next(found, Tags(self.file, []))

    def _all(self) -> Tags:
        return Tags(self.file, [Tag(*each) for each in self.file.scan(self.start, self.stop)])


class File:
    """The bytes of an ASCII or binary DXF file, and the entities of each of its sections."""

    def __init__(self, data: bytes) -> None:
        self.data, self.binary, self.encoding = data, data.startswith(BINARY_START), "cp1252"
        if self.binary:
            start = len(BINARY_START)
            self._code_size = 1 if data.startswith(b"\0SECTION", start) else 2  # 1 in old files.
        elif opening := ASCII_START.match(data):
            start, self._newline = len(opening[1] or b""), opening["newline"]
            end = self._newline[-1:]
            self._tag = re.compile(rb"\s*([-+]?\d{1,9})[ \t\r]*?%b([^%b]*)%b?" % (end, end, end))
        else:
            raise ValueError("is not a DXF file")
        self._start, self.sections = start, self._sections(start)
        self._variables = {
            variable.get(VARIABLE): variable
            for header in self.sections.get("HEADER", [])[:1]
            for variable in header.tags.groups(VARIABLE)
        }
        self.version: str = self._variable("$ACADVER").get(1, "")  # Such as AC1015.
        page = self._variable("$DWGCODEPAGE").get(3, "")  # Such as ANSI_1251 or DOS866.
        with suppress(LookupError):
            in_utf8 = self.version >= FIRST_VERSION_IN_UTF8
            self.encoding = codecs.lookup(
                "utf-8" if in_utf8 else "cp" + re.sub(r"\D", "", page)
            ).name
        self._next_handle = 0

    def _sections(self, start: int) -> dict[str, list[Entity]]:
        """Each section's list starts with its SECTION, whose tags in HEADER are the variables."""
        section: list[Entity] = []
        sections = {NO_SECTION: section}
        kind = ""
        for code, raw, at, _ in self.scan(start, len(self.data)):
            if code != TYPE:
                continue
            # The entity of type `kind`, which began at `start`, ends here.
            if kind == "SECTION":
                name = Entity(self, kind, 0, start, at).tags.get(NAME, "")
                section = sections.setdefault(name.upper(), [])
            if kind:
                section.append(Entity(self, kind, len(section), start, at))
            kind, start = raw.strip().upper().decode("ascii", "replace").rstrip("\x1a\0"), at
            if kind == "ENDSEC":
                section = sections[NO_SECTION]
            elif kind == "EOF":
                return sections
        if kind != "ENDSEC" or "ENTITIES" not in sections:  # Some writers leave out only the EOF.
            raise Damaged("it ends too soon")
        return sections

    def _variable(self, name: str) -> Tags:
        return self._variables.get(name, Tags(self, []))

    def new_handle(self) -> str:
        """One above all in the file, as the header's word for that may be missing or wrong."""
        if not self._next_handle:
            tags = self.scan(self._start, max(s[-1].stop for s in self.sections.values() if s))
            used = (raw.strip() for code, raw, _, _ in tags if code in (HANDLE, 105))
            self._next_handle = 1 + max((int(h, 16) for h in used if _HEX.fullmatch(h)), default=0)
        self._next_handle += 1
        return f"{self._next_handle - 1:X}"

    def scan(self, start: int, stop: int) -> Iterator[tuple[int, bytes, int, int]]:
        """The fields of each `Tag` in a range of bytes, as plain tuples, which are quicker."""
        return (self._scan_binary if self.binary else self._scan_ascii)(start, stop)

    def _scan_ascii(self, at: int, stop: int) -> Iterator[tuple[int, bytes, int, int]]:
        while found := self._tag.match(self.data, at, stop):
            yield int(found[1]), found[2], at, (at := found.end())
        # A single line left over means that the file is cut short, which `_sections` reports.
        if self._newline[-1:] in self.data[at:stop].strip():
            raise Damaged(f"{self.place(at)} holds no group code")

    def _scan_binary(self, at: int, stop: int) -> Iterator[tuple[int, bytes, int, int]]:
        data = self.data
        while at + self._code_size < stop:
            first = at + self._code_size
            code = int.from_bytes(data[at:first], "little")
            if code == 255 and self._code_size == 1:  # A code of two bytes follows.
                code, first = int.from_bytes(data[first : first + 2], "little"), first + 2
            if code in NUMBERS:
                last = end = first + NUMBERS[code].size
            elif code in types.BINARY_DATA:
                last = end = first + 1 + int.from_bytes(data[first : first + 1])
            else:
                last = data.find(b"\0", first)
                end = last + 1
            if not first < end <= stop:
                raise Damaged("it ends too soon")
            yield code, data[first:last], at, (at := end)

    def value(self, tag: Tag) -> Any:
        """An int, a float or a text, by the tag's code."""
        if tag.code not in NUMBERS:
            return tag.raw.strip().decode(self.encoding, "backslashreplace")
        with suppress(ValueError):
            number = NUMBERS[tag.code].unpack(tag.raw)[0] if self.binary else float(tag.raw)
            if math.isfinite(number):
                return number if tag.code in types.DOUBLE else int(number)
        raise Damaged(f"the tag at {self.place(tag.start)} holds no finite number")

    def place(self, at: int) -> str:
        """Where a byte is, for a message."""
        if self.binary:
            return f"byte {at}"
        return f"line {self.data.count(self._newline[-1:], 0, at) + 1}"

    def edited(self, edits: Iterable[Edit]) -> Iterator[bytes]:
        """The whole file in parts, with edits that do not overlap. Insertions keep their order."""
        done = 0
        if self._next_handle:
            seed = self._variable("$HANDSEED")
            edits = [*edits, *seed.replace({HANDLE}, [(HANDLE, f"{self._next_handle:X}")])]
        for edit in sorted(edits, key=lambda edit: (edit.start, edit.stop)):
            yield self.data[done : edit.start]
            yield from (self._encode(*pair) for pair in edit.pairs)
            done = edit.stop
        yield self.data[done:]

    def _encode(self, code: int, value: Any) -> bytes:
        if isinstance(value, Tag):
            return self.data[value.start : value.stop]
        if code in NUMBERS:
            value = float(value) if code in types.DOUBLE else int(value)
        text = str(value).encode(self.encoding)
        if not self.binary:
            return b"%3d%b%b%b" % (code, self._newline, text, self._newline)
        if code in types.INT16 and value >= 2**15:
            raise ValueError(f"binary DXF cannot count a spline's {value:,} knots; save as ASCII")
        packed = NUMBERS[code].pack(value) if code in NUMBERS else text + b"\0"
        return code.to_bytes(self._code_size, "little") + packed
