"""A UFO folder or `.ufoz` on disk, written back with only its converted files changed."""

import os
import re
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any

from fontTools.misc import plistlib
from fontTools.ufoLib import UFOReader
from fontTools.ufoLib.glifLib import writeGlyphToString

from jaxbez.fonts.sources.outlines import INSTRUCTIONS_KEY, NewContour, Outline, draw_contours

# What ufo2ft builds with when a font does not say.
DEFAULT_UNITS_PER_EM = 1000
COLOUR_LAYERS_KEY = "com.github.googlei18n.ufo2ft.colorLayerMapping"

# A comment and a string are matched too, so that an include inside one is passed over.
_INCLUDE = re.compile(rb'#[^\r\n]*|"[^"]*"|(?<![\w.@\\-])include\s*\(\s*([^)]*?)\s*\)\s*;?')
# The limit that the specification sets.
MAX_INCLUDE_DEPTH = 50


class Ufo:
    """A UFO that is read when made, and whose edits wait in `changes` until `write`."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise ValueError("no such file or folder")
        if not is_ufo(path):
            raise ValueError("not a UFO: it has no metainfo.plist")
        self.path = path
        self.changes: dict[str, bytes] = {}
        self._reader = UFOReader(path, validate=False)  # As lenient as fontmake.
        self._glyphs: dict[str, dict[str, tuple[Any, Outline]]] = {}
        self._layers: dict[str, Any] = {}
        self._version = self._reader.formatVersionTuple.major

    @cached_property
    def _folders(self) -> dict[str, str]:
        if self._version < 3:
            return {self.layer_name(None): "glyphs"}
        return self._plist("layercontents.plist")

    @cached_property
    def lib(self) -> dict[str, Any]:
        """The font's lib. `mark` writes it back, with any edits."""
        return self._plist("lib.plist")

    def colour_layers(self) -> set[str]:
        """The layers that a build draws colour glyphs from, once the default layer is read."""
        glyphs = self._glyphs.get(self.layer_name(None), {}).values()
        libs = [self.lib, *(getattr(rest, "lib", {}) for rest, _ in glyphs)]
        names = {name for lib in libs for name, _ in lib.get(COLOUR_LAYERS_KEY, ())}
        return names & set(self._reader.getLayerNames()) - {self.layer_name(None)}

    def has_character(self, code: int) -> bool:
        return code in self._reader.getCharacterMapping()

    def embed_includes(self) -> None:
        """Put included feature files into the UFO's own, for a copy that will stand elsewhere."""
        path = self.path / "features.fea"  # Perhaps a link, which the reader would refuse.
        text = path.read_bytes() if path.is_file() else self._reader.readBytesFromPath(path.name)
        if text and (whole := _with_includes(text, self.path.absolute().parent)) != text:
            self.changes["features.fea"] = whole

    def close(self) -> None:
        self._reader.close()

    def units_per_em(self) -> float:
        units = self._plist("fontinfo.plist").get("unitsPerEm", DEFAULT_UNITS_PER_EM)
        if not (isinstance(units, int | float) and units > 0):
            raise ValueError(f"unitsPerEm must be a number above zero, not {units!r}")
        return units

    def layer_name(self, name: str | None) -> str:
        """The name of a layer that exists; None is the default layer."""
        if name is not None and name not in self._reader.getLayerNames():
            raise ValueError(f"it has no layer named {name!r}")
        return str(name or self._reader.getDefaultLayerName())

    def marked_lib(self, layer: str) -> dict[str, Any]:
        """The lib that says whether a layer is converted: the font's, or else the layer's own."""
        if layer == self.layer_name(None):
            return self.lib
        return dict(self._plist(self._file(layer, "layerinfo.plist")).get("lib", {}))

    def mark(self, layer: str, entry: dict[str, str]) -> None:
        """Record the curve type. ufo2ft looks in the layer when it builds a variable font."""
        if layer == self.layer_name(None):
            self.lib.update(entry)
            self.changes["lib.plist"] = plistlib.dumps(self.lib)
        if self._version >= 3:
            info = self._plist(name := self._file(layer, "layerinfo.plist"))
            info.setdefault("lib", {}).update(entry)
            self.changes[name] = plistlib.dumps(info)

    def read_outlines(self, layer: str) -> dict[str, Outline]:
        glyph_set = self._layer(layer)
        glyphs = self._glyphs[layer] = {}
        for name in glyph_set.contents:
            rest, outline = SimpleNamespace(), Outline()
            try:
                glyph_set.readGlyph(name, rest, outline)
            except Exception as error:  # glifLib lets its XML library's errors through.
                raise ValueError(f"glyph {name!r} of layer {layer!r}: {error}") from error
            outline.width = getattr(rest, "width", 0)
            outline.instructed = INSTRUCTIONS_KEY in getattr(rest, "lib", ())
            glyphs[name] = rest, outline
        return {name: outline for name, (_, outline) in glyphs.items()}

    def set_contours(self, layer: str, name: str, contours: Iterable[NewContour]) -> None:
        rest, outline = self._glyphs[layer][name]

        def draw(pen: Any) -> None:
            draw_contours(contours, pen)
            for base, transform, identifier in outline.components:
                pen.addComponent(base, transform, identifier=identifier)

        version = 2 if self._version >= 3 else 1
        text = writeGlyphToString(name, rest, draw, formatVersion=version, validate=False)
        self.changes[self._file(layer, self._layer(layer).contents[name])] = text.encode()

    def write(self, target: Path, *, zipped: bool, keep_links: bool) -> None:
        """Write the UFO and its changes at a new path. Links make sense only beside the source."""
        if zipped:
            with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
                for name, data in self._files():
                    archive.writestr(f"{target.stem}.ufo/{name}", data)
            return
        if self.path.is_dir():
            changed = {os.path.join(self.path, *_inside(name)) for name in self.changes}
            shutil.copytree(
                self.path,
                target,
                symlinks=keep_links,
                ignore=lambda at, names: [n for n in names if os.path.join(at, n) in changed],
                copy_function=_copy_writable,
            )
            for folder, _, _ in os.walk(target):
                os.chmod(folder, os.stat(folder).st_mode | 0o700)
        target.mkdir(exist_ok=True)
        for name, data in self.changes.items() if self.path.is_dir() else self._files():
            parts = _inside(name)
            _detach(target, self.path, parts[:-1])
            target.joinpath(*parts).unlink(missing_ok=True)
            target.joinpath(*parts).write_bytes(data)

    def _files(self) -> Iterator[tuple[str, bytes]]:
        names = {name.lstrip("/") for name in self._reader.fs.walk.files()}
        for name in sorted(names | self.changes.keys()):
            yield name, self.changes.get(name) or self._reader.fs.readbytes(name)

    def _layer(self, name: str) -> Any:
        if name not in self._layers:
            self._layers[name] = self._reader.getGlyphSet(name)
        return self._layers[name]

    def _file(self, layer: str, name: str) -> str:
        return f"{self._folders[layer]}/{name}"

    def _plist(self, name: str) -> dict[str, Any]:
        data = self._reader.readBytesFromPath(name)
        try:
            return dict(plistlib.loads(data)) if data else {}
        except Exception as error:  # The type depends on which XML library fontTools found.
            raise ValueError(f"{name} is damaged: {error}") from error


def is_ufo(path: Path) -> bool:
    if path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith("/metainfo.plist") for name in archive.namelist())
    return (path / "metainfo.plist").is_file()


def _inside(name: str) -> tuple[str, ...]:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts:
        raise ValueError(f"the file name {name!r} leads out of the UFO")
    return path.parts


def _copy_writable(source: str, target: str) -> None:
    shutil.copy2(source, target)
    os.chmod(target, os.stat(target).st_mode | 0o200)


def _detach(target: Path, source: Path, folders: Sequence[str]) -> None:
    """Make these nested folders in `target`, as copies where they were links to shared ones."""
    for folder in folders:
        target, source = target / folder, source / folder
        if target.is_symlink():
            target.unlink()
            shutil.copytree(source, target, copy_function=_copy_writable)
        target.mkdir(exist_ok=True)


def _with_includes(text: bytes, folder: Path, depth: int = 0) -> bytes:
    """`text` with each included file in its place. One that is not in `folder` stays an include."""
    if depth > MAX_INCLUDE_DEPTH:
        raise ValueError("its feature files include each other without end")

    def included(found: re.Match[bytes]) -> bytes:
        if not (found[1] and (path := folder / found[1].decode()).is_file()):
            return found[0]
        inner = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        return _with_includes(inner, folder, depth + 1) + b"\n"

    return _INCLUDE.sub(included, text)
