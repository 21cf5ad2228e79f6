import plistlib
import shutil
import zipfile

import defcon
import pytest
import ufo2ft
import ufoLib2
from fontTools.designspaceLib import DesignSpaceDocument
from fontTools.pens.areaPen import AreaPen

from jaxbez.fonts.sources.ufo import Ufo
from tests.fonts.sources.built import distance, lines, worst_distance
from tests.fonts.sources.samples import (
    BOX,
    KEY,
    designspace,
    draw,
    font_of,
    kinds,
    master,
    oval,
    points,
    snapshot,
)
from tests.outside import shared


def load(path):
    with ufoLib2.Font.open(path, lazy=False) as font:
        return font


def area(glyph):
    glyph.draw(pen := AreaPen())
    return pen.value


@pytest.fixture
def source(tmp_path):
    font = master(0)
    glyph = font["o0"]
    glyph.unicodes, glyph.note, glyph.lib["mine"] = [111, 48], "round", {"a": [1, 2.5]}
    glyph.appendAnchor({"x": 1, "y": 2.5, "name": "top", "identifier": "anchor"})
    glyph.appendGuideline({"x": 5, "name": "stem"})
    glyph.getPointPen().addComponent("box", (1, 0, 0, 0.5, 3, 4), identifier="part")
    draw(glyph, [(0, 0, "move", False, "tail", "T"), (0, 90), (50, 200), (200, 200, "curve")])
    draw(font.newLayer("sketch").newGlyph("o0"), oval(100, 100))
    font.data["notes/a.txt"], font.features.text = b"kept", "# features"
    font.save(tmp_path / "A.ufo")
    (tmp_path / "A.ufo/stray.txt").write_text("not in the specification")
    return tmp_path / "A.ufo"


@pytest.fixture
def family(tmp_path):
    (tmp_path / "src").mkdir()
    fonts = [master(0), master(1)]
    draw(fonts[0].newLayer("middle").newGlyph("o0"), oval(900, 800, 0.8))
    document = designspace(fonts, [(0,), (1000,)], tmp_path / "src")
    document.addSourceDescriptor(filename="M0.ufo", layerName="middle", location={"weight": 400})
    document.write(tmp_path / "src/Sample.designspace")
    return tmp_path / "src/Sample.designspace"


def test_only_the_curves_and_the_mark_change(run_cli, source, tmp_path):
    before = snapshot(source)
    assert run_cli("ufo", source, "-o", tmp_path / "B.ufo", "--keep-direction").status == 0
    after = snapshot(tmp_path / "B.ufo")
    assert snapshot(source) == before
    changed = {name for name in before | after if before.get(name) != after.get(name)}
    assert changed == {"glyphs/o0.glif", "glyphs/layerinfo.plist", "lib.plist"}
    old, font = load(source)["o0"], load(tmp_path / "B.ufo")
    new = font["o0"]
    assert font.lib[KEY] == "quadratic"
    assert points(new)[1][0] == (0, 0, "move", False, "tail", "T")
    old.components, parts = [], old.components
    assert new.components == parts
    new.components = []
    assert distance(lines(old), lines(new)) <= 1
    assert not any("curve" in contour for contour in kinds(new))
    old.contours = new.contours
    assert old == new


def test_contours_are_reversed_once(run_cli, source, tmp_path):
    run_cli("ufo", source, "-o", tmp_path / "B.ufo")
    again = run_cli("ufo", tmp_path / "B.ufo", "-o", tmp_path / "C.ufo")
    assert (again.status, again.out) == (0, "B.ufo: already converted\n")
    assert snapshot(tmp_path / "B.ufo") == snapshot(tmp_path / "C.ufo")
    assert area(load(tmp_path / "C.ufo")["box"]) == -area(load(source)["box"])


def test_tolerance_mixed_jobs_and_verbose(run_cli, tmp_path):
    font = font_of(o=[oval(900, 900)], dot=[oval(20, 20)])
    font.info.unitsPerEm = 2000
    font.save(tmp_path / "A.ufo")
    done = run_cli("ufo", tmp_path / "A.ufo", "-o", tmp_path / "B.ufo", "-e", 0.00005, "-v", "-j")
    assert "A.ufo: 2 glyphs changed" in done.out
    assert 0.01 < distance(lines(font["o"]), lines(load(tmp_path / "B.ufo")["o"])) <= 0.1 + 0.01
    run_cli("ufo", tmp_path / "A.ufo", "-o", tmp_path / "B.ufo", "-m", "-j", 2)
    mixed = load(tmp_path / "B.ufo")
    assert (kinds(mixed["o"])[0][0], kinds(mixed["dot"])[0][0]) == ("curve", "qcurve")
    assert mixed.lib[KEY] == "mixed"


def test_in_place_keeps_the_original(run_cli, source, tmp_path):
    before = snapshot(source)
    (tmp_path / "A.ufo.bak").write_text("an older backup")
    assert "A.ufo.bak2" in run_cli("ufo", source).out
    assert snapshot(tmp_path / "A.ufo.bak2") == before
    assert load(source).lib[KEY] == "quadratic"
    assert run_cli("ufo", source).status == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A.ufo", "A.ufo.bak", "A.ufo.bak2"]


def test_links_are_kept_in_place_and_never_written_through(run_cli, source, tmp_path):
    (tmp_path / "common").mkdir()
    for name, place in (("features.fea", "../common/features.fea"), ("glyphs", "drawn")):
        (source / name).rename(source / place)
        (source / name).symlink_to(place)
    before = snapshot(source / "drawn")
    assert run_cli("ufo", source, "-d", tmp_path / "far/away").status == 0
    assert run_cli("ufo", source).status == 0
    assert snapshot(source / "drawn") == before
    assert (source / "features.fea").is_symlink()
    assert not (tmp_path / "far/away/A.ufo/features.fea").is_symlink()
    assert snapshot(tmp_path / "far/away/A.ufo") == snapshot(source)


def test_zipped_sources_go_in_and_come_out(run_cli, source, tmp_path):
    shutil.move(shutil.make_archive(tmp_path / "Z", "zip", tmp_path, "A.ufo"), tmp_path / "Z.ufoz")
    for given, name in [("A.ufo", "1.ufo"), ("A.ufo", "2.ufoz"), ("Z.ufoz", "3.ufo")]:
        assert run_cli("ufo", tmp_path / given, "-o", tmp_path / name).status == 0
    assert run_cli("ufo", tmp_path / "Z.ufoz").status == 0
    assert snapshot(tmp_path / "3.ufo") == snapshot(tmp_path / "1.ufo")
    for name in ("2.ufoz", "Z.ufoz"):
        assert (tmp_path / name).is_file()
        assert load(tmp_path / name) == load(tmp_path / "1.ufo")


def test_an_archive_cannot_write_outside_the_output(run_cli, source, tmp_path):
    archive = shutil.make_archive(tmp_path / "Z", "zip", tmp_path, "A.ufo")
    with zipfile.ZipFile(archive, "a") as packed:
        packed.writestr("A.ufo/../../stray.txt", "out of place")
    before = snapshot(tmp_path)
    run_cli("ufo", archive, "-o", tmp_path / "B.ufo")
    assert {name for name in snapshot(tmp_path) if not name.startswith("B.ufo")} == set(before)


def test_ufo_2_stays_ufo_2(run_cli, tmp_path):
    font = font_of(defcon, o=[oval(500, 500)])
    font["o"].appendAnchor({"x": 1, "y": 2, "name": "top"})
    font.save(str(tmp_path / "A.ufo"), formatVersion=2)
    assert run_cli("ufo", tmp_path / "A.ufo", "-o", tmp_path / "B.ufo").status == 0
    assert (
        snapshot(tmp_path / "B.ufo")["metainfo.plist"] == snapshot(tmp_path)["A.ufo/metainfo.plist"]
    )
    glyph = load(tmp_path / "B.ufo")["o"]
    assert ([a.name for a in glyph.anchors], kinds(glyph)[0][0]) == (["top"], "qcurve")


def test_only_interpolatable_fonts_share_their_counts(run_cli, tmp_path):
    paths = [tmp_path / "A.ufo", tmp_path / "B.ufo"]
    for path, size in zip(paths, (20, 900), strict=True):
        font_of(o=[oval(size, size)]).save(path)
    for flags, same in ([], False), (["-i"], True):
        assert run_cli("ufo", *paths, "-d", tmp_path / "out", *flags).status == 0
        a, b = (kinds(load(tmp_path / "out" / path.name)["o"]) for path in paths)
        assert (a == b) == same


def test_a_designspace_with_a_sparse_layer_builds_within_tolerance(run_cli, family, tmp_path):
    assert run_cli("ufo", family, "-d", tmp_path / "out", "--round").status == 0
    assert (tmp_path / "out" / family.name).read_bytes() == family.read_bytes()
    cubic, converted = map(DesignSpaceDocument.fromfile, (family, tmp_path / "out" / family.name))
    for document in (cubic, converted):
        document.loadSourceFonts(load)
        for each in document.sources:
            if "mixed" in each.font:
                del each.font["mixed"]
    # As fontmake calls it. It must see the mark, or it would reverse the contours again.
    font = ufo2ft.compileVariableTTF(converted, inplace=True)
    assert len(font["gvar"].variations["o0"]) == 2
    assert area(font.getGlyphSet()["o0"]) < 0
    assert worst_distance(cubic, font) <= 1.01


def test_sources_above_the_designspace_are_gathered_beside_it(run_cli, family, tmp_path):
    document = DesignSpaceDocument.fromfile(family)
    (tmp_path / "spaces").mkdir()
    document.write(tmp_path / "spaces/S.designspace")
    before = snapshot(family.parent)
    target = tmp_path / "out/New.designspace"
    assert run_cli("ufo", tmp_path / "spaces/S.designspace", "-o", target).status == 0
    assert snapshot(family.parent) == before
    for each in DesignSpaceDocument.fromfile(target).sources:
        assert each.filename in ("M0.ufo", "M1.ufo")
        assert load(each.path).lib[KEY] == "quadratic"


def test_a_discrete_axis_parts_masters_that_need_not_agree(run_cli, tmp_path):
    document = DesignSpaceDocument()
    document.addAxisDescriptor(name="italic", tag="ital", values=[0, 1], default=0)
    for italic, contour in enumerate([oval(500, 500), BOX]):
        font_of(a=[contour]).save(tmp_path / f"{italic}.ufo")
        document.addSourceDescriptor(filename=f"{italic}.ufo", location={"italic": italic})
    document.write(tmp_path / "S.designspace")
    assert run_cli("ufo", tmp_path / "S.designspace").status == 0
    assert [load(tmp_path / f"{i}.ufo").lib[KEY] for i in (0, 1)] == ["quadratic"] * 2


def test_mutator_sans(run_cli, tmp_path):
    path = shared("fonts/mutator/MutatorSans.designspace")
    assert run_cli("ufo", path, "-o", tmp_path / "out").status == 0
    before, after = map(DesignSpaceDocument.fromfile, (path, tmp_path / "out" / path.name))
    shapes = {}
    for old, new in zip(before.loadSourceFonts(load), after.loadSourceFonts(load), strict=True):
        for layer in old.layers:
            if KEY not in new.layers[layer.name].lib:
                assert new.layers[layer.name] == layer
                continue
            for glyph in (glyph for glyph in layer if glyph.contours):
                result = new.layers[layer.name][glyph.name]
                assert shapes.setdefault(glyph.name, kinds(result)) == kinds(result)
                assert distance(lines(glyph, old), lines(result, new)) <= 1.01
    assert len(shapes) == 39


def test_every_incompatibility_is_reported_and_nothing_changes(run_cli, tmp_path):
    bent = [*BOX[:2], (130, 30), (130, 70), (100, 100, "curve"), BOX[3]]
    good = [oval(400, 400)]
    font_of(a=[BOX, BOX], b=[BOX], c=[BOX], o=good).save(tmp_path / "A.ufo")
    font_of(a=[BOX, bent], b=[BOX[:3]], c=[BOX, BOX], o=good).save(tmp_path / "B.ufo")
    before = snapshot(tmp_path)
    for flags in ([], ["-d", tmp_path / "out"]):
        done = run_cli("ufo", "-i", tmp_path / "A.ufo", tmp_path / "B.ufo", *flags)
        assert done.status == 1
        assert done.err.splitlines() == [
            "jaxbez: glyph 'a', contour 1, segment 1: line in A.ufo; curve in B.ufo",
            "jaxbez: glyph 'b', contour 0: 4 segments in A.ufo; 3 segments in B.ufo",
            "jaxbez: glyph 'c': 1 contour in A.ufo; 2 contours in B.ufo",
            "jaxbez: the masters are not compatible; nothing was written",
        ]
        assert snapshot(tmp_path) == before


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("flags", [[], ["-d", "new/out"]])
def test_a_failed_write_leaves_nothing(run_cli, family, tmp_path, monkeypatch, failure, flags):
    write = Ufo.write

    def fail_second(self, target, **options):
        write(self, target, **options)
        if target.name == "M1.ufo":
            raise failure

    monkeypatch.setattr(Ufo, "write", fail_second)
    monkeypatch.chdir(tmp_path)
    before = snapshot(tmp_path)
    assert run_cli("ufo", family, *flags).status != 0
    assert snapshot(tmp_path) == before


def spoil(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def mark(path, kind):
    (path / "lib.plist").write_bytes(plistlib.dumps({KEY: kind}))


REFUSALS = {
    "no such file": ("none.ufo -o B.ufo", None),
    "not a UFO": (". -o B.ufo", None),
    "would replace an input": ("M0.ufo -o M0.ufo", None),
    "would replace an input;": ("Sample.designspace -o Other.designspace", None),
    "would replace an input; ": ("M0.ufo -o .", None),
    "inside an input": ("M0.ufo -o M0.ufo/B.ufo", None),
    "is something else": ("M0.ufo -o Sample.designspace", None),
    "is something else;": ("M0.ufo -o M1.ufo", lambda d: (d / "M1.ufo/metainfo.plist").unlink()),
    "-o takes one input": ("M0.ufo M1.ufo -o B.ufo", None),
    "both be written": (
        "M0.ufo x/M0.ufo -d o",
        lambda d: shutil.copytree(d / "M1.ufo", d / "x/M0.ufo"),
    ),
    "raise -e": ("M0.ufo -e 1e-16", None),
    "glyph 'o0' of layer": ("M0.ufo", lambda d: spoil(d / "M0.ufo/glyphs/o0.glif", "</glyph>", "")),
    "not finite": ("M0.ufo", lambda d: spoil(d / "M0.ufo/glyphs/o0.glif", 'x="20"', 'x="nan"')),
    "fontinfo.plist": ("M0.ufo", lambda d: (d / "M0.ufo/fontinfo.plist").write_text("<a")),
    "'spiro'": ("M0.ufo", lambda d: mark(d / "M0.ufo", "spiro")),
    "some are not": ("Sample.designspace", lambda d: mark(d / "M1.ufo", "quadratic")),
    "no layer named": (
        "Sample.designspace",
        lambda d: spoil(d / "Sample.designspace", "middle", "x"),
    ),
    "M1.ufo: no such": ("Sample.designspace", lambda d: shutil.rmtree(d / "M1.ufo")),
    "Sample.designspace: ": (
        "Sample.designspace",
        lambda d: spoil(d / "Sample.designspace", "</axes>", ""),
    ),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_bad_input_names_its_cause_and_changes_nothing(run_cli, family, monkeypatch, cause):
    arguments, prepare = REFUSALS[cause]
    monkeypatch.chdir(family.parent)
    if prepare:
        prepare(family.parent)
    before = snapshot(family.parent)
    done = run_cli("ufo", *arguments.split())
    assert done.status in (1, 2)
    assert cause in done.err.splitlines()[-1]
    assert snapshot(family.parent) == before
