"""From an SVG file's bytes to UTF-8 and back: compression and character encodings."""

import codecs
import gzip
import io
import re
import zlib
from typing import NamedTuple

# A document is held in memory several times over, and a small .svgz can unpack to any size.
MAX_DOCUMENT_BYTES = 256 << 20

GZIP_MAGIC = b"\x1f\x8b"

# What a file may begin with, longest first. The byte-order mark is kept as a character.
_SIGNATURES = [
    (start.encode(encoding), encoding)
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
    for start in ("\ufeff", "<")
] + [(codecs.BOM_UTF8, "utf-8")]
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([A-Za-z][\w.-]*)""")


class Text(NamedTuple):
    """A document in UTF-8, and how its file held it."""

    utf8: bytes
    encoding: str
    compressed: bool


def decode(data: bytes) -> Text:
    compressed = data.startswith(GZIP_MAGIC)
    if compressed:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_DOCUMENT_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the compressed data is damaged: {error}") from error
    if len(data) > MAX_DOCUMENT_BYTES:
        raise ValueError(f"the document is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
    encoding = _encoding(data)
    try:
        return Text(data.decode(encoding).encode(), encoding, compressed)
    except LookupError as error:
        raise ValueError(f"it declares the unknown encoding {encoding!r}") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not {encoding} text; save the file as UTF-8, "
            'or name its encoding in <?xml version="1.0" encoding="..."?>'
        ) from error


def encode(text: Text) -> bytes:
    data = text.utf8.decode().encode(text.encoding)
    return gzip.compress(data, mtime=0) if text.compressed else data


def _encoding(data: bytes) -> str:
    for signature, encoding in _SIGNATURES:
        if data.startswith(signature):
            return encoding
    declared = _DECLARED.match(data)
    name = declared[1].decode() if declared else "utf-8"
    # A declaration that reads as ASCII is not in a wide encoding, whatever it says.
    return "utf-8" if re.match("utf-?(16|32)", name, re.IGNORECASE) else name
