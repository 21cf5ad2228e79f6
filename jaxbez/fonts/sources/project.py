"""The UFOs and design spaces of one command: which layers blend, and where they are written."""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from fontTools.designspaceLib import DesignSpaceDocument

from jaxbez.fonts.sources.conversion import Conversion
from jaxbez.fonts.sources.families import PAINTS_KEY, Family, Master
from jaxbez.fonts.sources.lib_filters import FILTERS_KEY, early_filters, erase_open_corners
from jaxbez.fonts.sources.outlines import is_converted, mark
from jaxbez.fonts.sources.spaces import interpolable_parts, with_slices
from jaxbez.fonts.sources.ufo import Ufo, is_ufo
from jaxbez.formats.outputs import OutputPlan, atomic_path, make_folders

UNEXPORTED_KEY = "public.skipExportGlyphs"


class Layer(NamedTuple):
    ufo: Ufo
    name: str

    @property
    def is_default(self) -> bool:
        return self.name == self.ufo.layer_name(None)

    @property
    def label(self) -> str:
        return self.ufo.path.name + ("" if self.is_default else f" layer {self.name}")


class Group(NamedTuple):
    """Layers that must stay compatible, and each design space's locations for them."""

    layers: list[Layer]
    spaces: list[list[tuple[Layer, dict[str, float]]]]


class Output(NamedTuple):
    """A path to write, with a UFO or a design space file's bytes. No `target` means in place."""

    target: Path | None
    content: Ufo | bytes


class Project(ExitStack):
    """Opens its inputs, and closes them as a context manager.

    Attributes:
        inputs: Each path given, with the UFO it is or the design space document it holds.
        converted: Layers that are marked as converted already, and are left alone.
        filtered: UFOs whose open corners were erased here, in place of the build.
    """

    def __init__(self) -> None:
        super().__init__()
        self.inputs: dict[Path, Ufo | DesignSpaceDocument] = {}
        self.converted: list[Layer] = []
        self.filtered: set[Ufo] = set()
        self._unexported: list[Sequence[str]] = []
        self._ufos: dict[Path, Ufo] = {}
        self._groups: list[Group] = []
        self._read: list[Layer] = []

    def add(self, paths: Sequence[Path], interpolatable: bool) -> None:
        """Open UFOs and design spaces. A design space's sources always stay compatible."""
        layers = []
        for path in paths:
            if path.suffix.lower() == ".designspace":
                self._add_designspace(path)
            else:
                layers.append(self._layer(path, None))
                self.inputs[path] = layers[-1].ufo
        for group in [layers] if interpolatable else [[layer] for layer in layers]:
            self._join(Group(group, []))

    def ufo(self, path: str | Path) -> Ufo:
        key = Path(path).resolve()
        if key not in self._ufos:
            with _naming(path):
                self._ufos[key] = Ufo(Path(path))
            self.callback(self._ufos[key].close)
        return self._ufos[key]

    def read(self, tolerance: float) -> list[Family]:
        """The families still to convert, with a tolerance given in em."""
        families = []
        for group in self._groups:
            if self._is_converted(group.layers):
                self.converted += group.layers
                continue
            families.append(self._family(group, tolerance))
            fonts = [layer.ufo for layer in group.layers if layer.is_default]
            for name in sorted({name for ufo in fonts for name in ufo.colour_layers()}):
                # A colour layer blends as the default layers of its fonts do.
                own = [ufo for ufo in fonts if name in ufo.colour_layers()]
                twin = {Layer(ufo, ufo.layer_name(None)): Layer(ufo, name) for ufo in own}
                spaces = [[(twin[k], at) for k, at in each if k in twin] for each in group.spaces]
                families.append(self._family(Group(list(twin.values()), spaces), tolerance))
        return families

    def _family(self, group: Group, tolerance: float) -> Family:
        layers, masters, early = group.layers, [], {}
        for layer in layers:
            with _naming(layer.ufo.path):
                units = tolerance * layer.ufo.units_per_em()
                paints = layer.ufo.lib.get(PAINTS_KEY) if layer.is_default else None
                outlines = layer.ufo.read_outlines(layer.name)
                masters.append(Master(layer.label, outlines, units, layer, paints))
                for entry in early_filters(layer.ufo.lib, [layer.ufo], runs_corners=True):
                    early[layer] = entry, outlines
        if early:
            entries, drawn = zip(*early.values(), strict=True)
            with _naming(next(iter(early)).ufo.path):
                changes = erase_open_corners(entries[0], drawn)
            for layer, glyphs, names in zip(early, drawn, changes, strict=True):
                self.filtered.add(layer.ufo)
                for name in names:
                    layer.ufo.set_contours(layer.name, name, glyphs[name].new_contours())
        self._read += layers
        numbered = [[(layers.index(layer), at) for layer, at in space] for space in group.spaces]
        # A designspace's list stands in for those of its fonts.
        lists = [layer.ufo.lib.get(UNEXPORTED_KEY, ()) for layer in layers]
        unexported = set.intersection(*map(set, self._unexported if group.spaces else lists))
        return Family(masters, [s for each in numbered for s in with_slices(each)], unexported)

    def apply(self, conversion: Conversion, mixed: bool) -> list[tuple[str, int]]:
        """Record the new glyphs in their UFOs, in memory. Returns how many changed in each."""
        counts = dict.fromkeys(self._read, 0)
        for master, name, contours in conversion.changes():
            layer = master.source
            with _naming(layer.ufo.path):
                layer.ufo.set_contours(layer.name, name, contours)
            counts[layer] += 1
        for ufo in self.filtered:
            done = early_filters(ufo.lib, [ufo], runs_corners=True)
            ufo.lib[FILTERS_KEY] = [each for each in ufo.lib[FILTERS_KEY] if each not in done]
        for ufo, name in counts:
            with _naming(ufo.path):
                ufo.mark(name, mark(mixed))
        return [(layer.label, count) for layer, count in counts.items()]

    def _layer(self, path: str | Path, name: str | None) -> Layer:
        ufo = self.ufo(path)
        with _naming(path):
            return Layer(ufo, ufo.layer_name(name))

    def _add_designspace(self, path: Path) -> None:
        with _naming(path):
            document = self.inputs[path] = DesignSpaceDocument.fromfile(path)
            if not document.sources or not all(source.path for source in document.sources):
                raise ValueError("it needs sources, each with a file name")
            self._unexported.append(document.lib.get(UNEXPORTED_KEY, ()))
            parts = interpolable_parts(document)
            places = [
                [(s, part.normalizeLocation(s.getFullDesignLocation(part))) for s in part.sources]
                for part in parts
            ]
        ufos = [self.ufo(source.path) for source in document.sources]
        with _naming(path):
            early_filters(document.lib, ufos, runs_corners=False)
        for part in places:
            space = [(self._layer(source.path, source.layerName), at) for source, at in part]
            # fontmake checks the default layers of all these fonts against each other too.
            defaults = [self._layer(source.path, None) for source, _ in part]
            self._join(Group([*(layer for layer, _ in space), *defaults], [space]))
        # Splitting drops the sources that lie outside the axes' ranges.
        layers = [self._layer(source.path, source.layerName) for source in document.sources]
        for layer in layers:
            self._join(Group([layer, layers[0]] if len(parts) == 1 else [layer], []))

    def _join(self, new: Group) -> None:
        """Add a group, merged with those it shares a layer with: a layer is converted once."""
        linked = [group for group in self._groups if set(group.layers) & set(new.layers)] + [new]
        layers = list(dict.fromkeys(layer for group in linked for layer in group.layers))
        self._groups = [group for group in self._groups if group not in linked]
        if layers:
            self._groups.append(Group(layers, [each for group in linked for each in group.spaces]))

    def _is_converted(self, layers: Sequence[Layer]) -> bool:
        done: dict[bool, list[str]] = {True: [], False: []}
        for layer in layers:
            with _naming(layer.ufo.path):
                done[is_converted(layer.ufo.marked_lib(layer.name))].append(layer.label)
        if done[True] and done[False]:
            raise ValueError(
                f"some masters are marked as converted ({', '.join(done[True])}) and some are not "
                f"({', '.join(done[False])}); convert them together, from the cubic sources"
            )
        return bool(done[True])


def plan_outputs(project: Project, output: Path | None, folder: Path | None) -> list[Output]:
    """Every path that `-o output` or `-d folder` stands for, checked before any work is done."""
    outputs: list[Output] = []
    for path, content in project.inputs.items():
        target = folder / os.path.basename(os.path.abspath(path)) if folder else output
        if isinstance(content, Ufo):
            outputs.append(Output(target, content))
        elif target is None:
            outputs += (Output(None, project.ufo(source.path)) for source in content.sources)
        else:
            target = target if target.suffix.lower() == ".designspace" else target / path.name
            outputs += _designspace_outputs(project, path, content, target)
    outputs = list(dict.fromkeys(outputs))
    ufos = [content.path for _, content in outputs if isinstance(content, Ufo)]
    _check(outputs, [*project.inputs, *ufos])
    return outputs


def write_outputs(outputs: Sequence[Output]) -> list[Path]:
    """Write every draft, and only then move them into place. Returns the backups made."""
    backups = []
    with ExitStack() as folders, ExitStack() as drafts:
        for target, content in outputs:
            if target is not None:
                folders.enter_context(make_folders(target.parent))
            if isinstance(content, bytes):
                assert target is not None
                drafts.enter_context(atomic_path(target)).write_bytes(content)
            elif target is not None:
                if target.resolve().parent != content.path.absolute().parent.resolve():
                    content.embed_includes()
                draft = drafts.enter_context(atomic_path(target, folder=True))
                content.write(draft, zipped=target.suffix.lower() == ".ufoz", keep_links=False)
            elif content.changes:
                source = content.path.resolve()
                draft = drafts.enter_context(atomic_path(source, folder=True))
                content.write(draft, zipped=source.is_file(), keep_links=True)
                marks = (number if number > 1 else "" for number in itertools.count(1))
                names = (source.with_name(f"{source.name}.bak{each}") for each in marks)
                backups.append(next(itertools.filterfalse(os.path.lexists, names)))
                # Entered later, so it is in place before the source is replaced.
                copy = drafts.enter_context(atomic_path(backups[-1], folder=True))
                if source.is_dir():
                    shutil.copytree(source, copy, symlinks=True)
                else:
                    shutil.copy2(source, copy)
        for _, content in outputs:
            if isinstance(content, Ufo):
                content.close()  # Windows cannot replace an archive that is open.
    return backups


def _designspace_outputs(
    project: Project, path: Path, document: DesignSpaceDocument, target: Path
) -> list[Output]:
    """The document at `target` and its UFOs as they lie around it; those from above it, beside."""
    outputs, moved = [], document.deepcopyExceptFonts()
    rewrite = False
    for source in moved.sources:
        ufo, name = project.ufo(source.path), Path(os.path.normpath(source.filename))
        if name.is_absolute() or ".." in name.parts:
            name, rewrite = Path(name.name), True
        source.filename, source.path = name.as_posix(), None
        outputs.append(Output(target.parent / name, ufo))
    return [*outputs, Output(target, moved.tostring() if rewrite else path.read_bytes())]


def _check(outputs: Sequence[Output], inputs: Sequence[Path]) -> None:
    plan = OutputPlan(inputs)
    for target, content in outputs:
        if target is None:
            continue
        plan.claim(target, str(content.path) if isinstance(content, Ufo) else "a design space")
        replaceable = (
            target.is_file()
            if isinstance(content, bytes)
            else is_ufo(target) or (target.is_dir() and not any(target.iterdir()))
        )
        if target.exists() and not replaceable:
            raise ValueError(
                f"the output {target} exists and is something else; it is not replaced"
            )


@contextmanager
def _naming(path: str | Path) -> Iterator[None]:
    """Name the file in whatever goes wrong: fontTools' readers raise errors of many types."""
    try:
        yield
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ValueError(f"{path}: {cause}") from error
