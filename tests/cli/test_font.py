import json
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
from fontTools.ttLib import TTCollection
from fontTools.ttLib.sfnt import WOFFFlavorData

from examples.example_font import build
from jaxbez.cli import font_job
from jaxbez.fonts.binary import glyphs as batching
from jaxbez.fonts.binary import sfnt
from tests.fonts.binary import checks
from tests.fonts.binary.builders import (
    ARCH,
    BOWL,
    BOX,
    DOT,
    cff2_font,
    cff_font,
    drawn,
    opened,
    saved,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    build("Example.otf")


def files(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def load(path, **options):
    return opened(Path(path).read_bytes(), **options)


def write_collection(path, *faces):
    collection = TTCollection()
    collection.fonts = [opened(face, recalcBBoxes=False) for face in faces]
    Path(path).write_bytes(saved(collection))


def test_summary(run_cli):
    done = run_cli("font", "Example.otf", "-o", "out.ttf")
    assert (done.status, done.err) == (0, "")
    size = Path("out.ttf").stat().st_size
    for words in "10 glyphs", "points", f"{size:,} bytes", "worst error 0.", "hints are dropped":
        assert words in done.out


def test_compact_in_the_summary_the_json_and_the_proof(run_cli):
    Path("a.otf").write_bytes(
        cff_font({"<a>": drawn(BOWL), "dot": drawn(DOT), "adot": drawn(BOWL + DOT)})
    )
    assert "--compact" in run_cli("font", "a.otf", "-o", "plain.ttf").out
    done = run_cli("font", "a.otf", "--compact", "--json", "--report", "proof.html")
    [record] = json.loads(done.out)["fonts"]
    assert record["composite_glyphs"] == 1 and load("a.ttf")["glyf"]["adot"].isComposite()
    words = f"1 composite glyphs save {record['bytes_saved']} bytes"
    assert words in run_cli("font", "a.otf", "--compact").out
    page = Page(Path("proof.html").read_text(encoding="utf-8"))
    assert f"Bytes saved by composites{record['bytes_saved']}" in page.text
    assert page.text.count("<a> + dot") == 2 and "a" not in page.tags


def test_fonts_that_cannot_be_autohinted_get_a_line_each(run_cli, monkeypatch):
    Path("vf.otf").write_bytes(cff2_font({"box": BOX}, [{"wght": (0, 1, 1)}]))
    Path("symbols.otf").write_bytes(cff_font({"box": f"{BOX} endchar"}))
    done = run_cli("font", "vf.otf", "symbols.otf", "Example.otf", "--autohint", "-o", "out")
    first, second = done.err.splitlines()
    assert "vf.otf" in first and "variable" in first
    assert "symbols.otf" in second and "no script" in second
    assert done.status == 1 and files("out") == ["Example.ttf"]
    assert "fpgm" in load("out/Example.ttf")

    monkeypatch.setitem(sys.modules, "ttfautohint", None)
    done = run_cli("font", "Example.otf", "--autohint")
    assert done.status == 1 and "ttfautohint" in done.err and "Example.ttf" not in files()


def test_json_and_flags(run_cli):
    flags = "-e 3 --post-format 3.0 --keep-direction --json --device cpu"
    done = run_cli("font", "Example.otf", *flags.split())
    [record] = json.loads(done.out)["fonts"]
    font = load(record["output"])
    assert record["tolerance"] == 3 and 1 < record["max_error"] <= 3
    assert record["glyf_bytes"] == len(font.reader["glyf"])
    assert font["post"].formatType == 3
    assert checks.area(checks.outline(checks.harfbuzz(saved(font)), 9)) > 0
    assert set(record) == {
        *("input", "face", "output", "file_bytes", "glyphs", "cubics", "points", "notes"),
        *("off_curve_points", "glyf_bytes", "gvar_bytes", "overlapping_glyphs", "tolerance"),
        *("max_error", "worst_glyph", "beyond_tolerance", "composite_glyphs", "bytes_saved"),
        "backend",
    }


@pytest.mark.parametrize("source", [None, "woff", "woff2"])
@pytest.mark.parametrize(
    ("suffix", "signature"),
    [(".ttf", b"\0\1\0\0"), (".woff", b"wOFF"), (".WOFF2", b"wOF2"), (".ttc", b"ttcf")],
)
def test_the_suffix_picks_the_container(run_cli, source, suffix, signature, tmp_path):
    font = load("Example.otf")
    font.flavor, font.flavorData = source, source and WOFFFlavorData()
    if source:
        font.flavorData.metaData = b"<metadata version='1.0'/>"
    font.save("in")
    assert run_cli("font", "in", "-o", f"out{suffix}").status == 0
    data = Path(f"out{suffix}").read_bytes()
    assert data[:4] == signature
    checks.assert_sanitary(data, tmp_path)
    result = opened(data, fontNumber=0)
    assert result["glyf"]["a"].flags[0] & 0x40
    if source and result.flavor:
        assert result.flavorData.metaData == font.flavorData.metaData


def test_a_made_up_name_replaces_a_file_only_with_overwrite(run_cli):
    Path("Example.ttf").write_text("precious")
    run_cli("font", "Example.otf")
    assert Path("Example.ttf").read_text() == "precious"
    run_cli("font", "Example.otf", "--overwrite")
    assert files() == ["Example#1.ttf", "Example.otf", "Example.ttf"]
    assert Path("Example.ttf").read_bytes() == Path("Example#1.ttf").read_bytes()


def test_never_over_an_input(run_cli):
    before = Path("Example.otf").read_bytes()
    Path("link.ttf").symlink_to("Example.otf")
    Path("misnamed.ttf").write_bytes(before)
    for arguments in [
        "Example.otf -o Example.otf",
        "Example.otf -o link.ttf",
        "Example.otf --report Example.otf",
        "misnamed.ttf --overwrite",
    ]:
        done = run_cli("font", *arguments.split())
        assert done.status and "would replace an input" in done.err
    assert Path("Example.otf").read_bytes() == Path("misnamed.ttf").read_bytes() == before


@pytest.mark.parametrize("group_bytes", [1, font_job.GROUP_BYTES])
def test_folders_patterns_and_equal_names(run_cli, monkeypatch, group_bytes):
    monkeypatch.setattr(font_job, "GROUP_BYTES", group_bytes)
    Path("in").mkdir()
    Path("in/Example.OTF").write_bytes(cff_font({"arch": f"{ARCH} endchar"}, upem=4000))
    Path("in/notes.txt").write_text("not a font")
    run_cli("font", "Example.otf", "-o", "in/done.woff")
    done = run_cli("font", "*.otf", "in", "Example.otf", "-o", "new/out", "--overwrite", "--json")
    assert done.status == 0 and "done.woff: it already has TrueType" in done.err
    assert files("new/out") == ["Example#1.ttf", "Example.ttf"]
    assert [font["tolerance"] for font in json.loads(done.out)["fonts"]] == [1, 4]
    assert load("new/out/Example.ttf").reader["glyf"] == load("in/done.woff").reader["glyf"]


def test_bad_inputs_get_a_line_each_and_the_others_convert(run_cli):
    whole = Path("Example.otf").read_bytes()
    inputs = {
        "true.ttf": (checks.converted(whole)[0], "already has TrueType outlines"),
        "cut.otf": (whole[:900], "cut short"),
        "stub.otf": (whole[:20], "cut short"),
        "cut.woff2": (sfnt.write_font(sfnt.read_faces(whole)[0], "woff2")[:500], "damaged"),
        "empty.otf": (b"", "not an OpenType"),
        "loop.otf": (
            cff_font({"a": "-107 callsubr"}, subrs=["-107 callsubr"]),
            "glyph 'a': its subroutines recurse",
        ),
        "far.otf": (
            cff_font({"b": "0 30000 rmoveto 9000 9 vlineto endchar"}),
            "glyph 'b': a coordinate of 39000",
        ),
        "missing.otf": (None, "No such file"),
    }
    for name, (data, _) in inputs.items():
        if data is not None:
            Path(name).write_bytes(data)
    done = run_cli("font", *inputs, "Example.otf", "-o", "out", "--json")
    assert done.status == 1
    assert files("out") == ["Example.ttf"]
    lines = {line.split(": ")[1]: line for line in done.err.splitlines()}
    assert len(done.err.splitlines()) == len(json.loads(done.out)["failures"]) == len(inputs)
    for name, (_, cause) in inputs.items():
        assert cause in lines[name]


def test_a_failed_write_leaves_the_old_file(run_cli, monkeypatch):
    def fill_the_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.ttf").write_text("precious")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    done = run_cli("font", "Example.otf", "-o", "out.ttf")
    assert done.status == 1 and "No space" in done.err
    assert files() == ["Example.otf", "out.ttf"] and Path("out.ttf").read_text() == "precious"


def test_collections_convert_shared_outlines_once(run_cli, monkeypatch, tmp_path):
    first, second = Path("Example.otf").read_bytes(), load("Example.otf", recalcBBoxes=False)
    second["hmtx"]["a"] = (999, 0)
    other = cff_font({"box": f"{BOX} endchar"})
    write_collection("all.otc", first, other, checks.converted(other)[0], first)
    faces = sfnt.read_faces(Path("all.otc").read_bytes())
    faces[3].tables["hmtx"] = second.getTableData("hmtx")
    Path("all.otc").write_bytes(sfnt.write_collection(faces))

    counts, convert = [], batching.convert_glyphs
    monkeypatch.setattr(
        batching,
        "convert_glyphs",
        lambda p, *rest: counts.append(len(rest[0])) or convert(p, *rest),
    )
    done = run_cli("font", "all.otc", "--json")
    assert done.status == 0 and "face 2 is copied" in done.err
    assert sum(counts) == 10 + 2
    assert [font["face"] for font in json.loads(done.out)["fonts"]] == [0, 1, 3]
    fonts = [load("all.ttc", fontNumber=number) for number in range(4)]
    assert fonts[0].reader.tables["glyf"].offset == fonts[3].reader.tables["glyf"].offset
    assert [fonts[number]["hmtx"]["a"] for number in (0, 3)] == [(580, 46), (999, 46)]
    checks.assert_sanitary(Path("all.ttc").read_bytes(), tmp_path)

    assert run_cli("font", "all.otc", "--face-index", 1).status == 0
    assert load("all.ttf").getGlyphOrder() == [".notdef", "box"]
    assert "no face 4" in run_cli("font", "all.otc", "--face-index", 4).err
    assert "--face-index" in run_cli("font", "all.otc", "-o", "all.woff2").err


def test_worker_processes_give_the_same_fonts_and_errors(run_cli, monkeypatch):
    Path("bad.otf").write_bytes(cff_font({"a": "1 rlineto endchar"}))
    run_cli("font", "Example.otf", "-o", "alone.ttf")
    monkeypatch.setattr(batching, "BATCH_BYTES", 300)
    monkeypatch.setattr(batching, "useful_workers", lambda jobs: 2)
    done = run_cli("font", "bad.otf", "Example.otf")
    assert "bad.otf: glyph 'a': rlineto" in done.err
    assert Path("Example.ttf").read_bytes() == Path("alone.ttf").read_bytes()


def test_an_unmet_tolerance_names_the_glyphs(run_cli):
    Path("half.otf").write_bytes(cff_font({"half": drawn("M0.5 0.5 H300.5 V300.5 Z")}))
    done = run_cli("font", "half.otf", "-e", 0.2)
    assert done.status == 1
    assert "cannot meet the tolerance 0.2 in half" in done.err
    assert "half.ttf" in files()


@pytest.mark.parametrize(
    "arguments",
    ["-e 0", "--post-format 1", "--face-index -2", "b.otf -o out.ttf", "--report proof.ttf"],
)
def test_bad_arguments(run_cli, arguments):
    assert run_cli("font", "Example.otf", *arguments.split()).status == 2
    assert files() == ["Example.otf"]


def test_argument_errors_and_missing_files_load_no_jax():
    code = (
        "import sys; from jaxbez.cli.main import main; "
        "assert main(['font', 'a.otf', 'b.otf', '-o', 'c.ttf']) == 2; "
        "assert main(['font', 'a.otf']) == 1; "
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_the_proof_is_self_contained_and_keeps_names_as_text(run_cli):
    name = '"><script>alert(1)</script>'
    Path("<img>.otf").write_bytes(cff_font({name: f"{ARCH} endchar"}))
    arch = "100 0 rmoveto 400 hlineto 220 -90 180 40 1 blend -110 -110 -90 -180 -220 vhcurveto"
    Path("vf.otf").write_bytes(cff2_font({"arch": arch}, [{"wght": (0, 1, 1)}]))
    Path("lines.otf").write_bytes(cff_font({"box": f"{BOX} endchar"}))
    done = run_cli("font", "<img>.otf", "vf.otf", "lines.otf", "--report", "proof.html", "--json")
    page = Page(Path("proof.html").read_text(encoding="utf-8"))
    assert page.tags.count("figure") == 2 and "No outline moved" in page.text
    assert name in page.text and "<img>.otf" in page.text
    assert not {"script", "img", "link"} & set(page.tags) and not {"src", "href"} & page.attributes

    measured = float(page.text.split(" measured")[0][-5:])
    old, new = (checks.harfbuzz(Path(f"<img>.{end}").read_bytes()) for end in ("otf", "ttf"))
    true = checks.distance(checks.outline(old, 1), checks.outline(new, 1))
    assert measured == pytest.approx(true, abs=0.06)
    assert measured <= json.loads(done.out)["fonts"][0]["max_error"] + 0.005
