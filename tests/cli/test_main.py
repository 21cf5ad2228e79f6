"""Start-up, shared errors, and the cache of compiled kernels."""

import io
import json
import sys

import pytest

import jaxbez
from examples.example_font import build
from jaxbez.cli.common import complain
from jaxbez.cli.main import COMMANDS, main
from tests.outside import ROOT
from tests.processes import python


def imported(done):
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_help_and_argument_errors_load_no_jax():
    script = f"""
from jaxbez.cli.main import main
for name in {[name for name in COMMANDS if name != "fontmake"]}:
    for arguments, wanted in (["--help"], 0), (["in", "--no-such-flag"], 2), ([], 2):
        try:
            status = main([name, *arguments])
        except SystemExit as stop:
            status = stop.code
        assert status == wanted, (name, arguments)
"""
    assert not imported(python("-X", "importtime", "-c", script)) & {"jax", "fontTools", "numpy"}


def test_the_library_loads_no_file_format_and_sets_no_flag():
    script = """
import jax
before = dict(jax.config.values)
from jaxbez import *
assert dict(jax.config.values) == before
"""
    loaded = imported(python("-W", "error", "-X", "importtime", "-c", script))
    assert "jaxbez" in loaded
    assert not loaded & {"fontTools", "matplotlib", "jaxopt", "tinycss2"}


@pytest.mark.parametrize("encoding", ["cp1252", "cp932"])
def test_a_pipe_in_a_legacy_code_page_takes_all_output(encoding, monkeypatch, tmp_path):
    def piped(*arguments):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), encoding))
        try:
            status = main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        sys.stdout.flush()
        assert status == 0
        return pipe.getvalue().decode(encoding)

    for command in ([], *([name] for name in COMMANDS)):
        assert "usage" in piped(*command, "--help")
    for name in ("Łódź.otf", "Žilina.otf"):
        build(tmp_path / name)
    said = piped("font", tmp_path, "-o", f"{tmp_path.parent / tmp_path.name}-out/")
    assert "\\u0141" in said and "ilina" in said


def test_the_manuals_pool_works_after_the_parent_has_called_jaxbez(tmp_path):
    section = (ROOT / "docs/index.md").read_text().partition("## Several processes")[2]
    (script := tmp_path / "pool.py").write_text(section.split("```")[1].removeprefix("python"))
    own, workers = map(json.loads, python(script, PYTHONPATH=ROOT).stdout.splitlines())
    assert own == workers[0] < workers[1]


def test_an_unknown_name_is_an_attribute_error():
    assert set(jaxbez.__all__) <= set(dir(jaxbez))
    assert not hasattr(jaxbez, "reduction_of")


def test_an_unknown_device_is_a_usage_error(run_cli, tmp_path):
    build(tmp_path / "a.otf")
    result = run_cli("font", tmp_path / "a.otf", "--device", "cpu:99")
    assert result.status == 2
    assert "no device 'cpu:99'" in result.err


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (ValueError("two\nlines \x1b[31m"), "two lines \\x1b[31m"),
        (FileNotFoundError(2, "No such file", "in"), "No such file"),
        (ModuleNotFoundError(name="matplotlib.pyplot"), "[plot] extra"),
    ],
)
def test_errors_are_one_printable_line(capsys, error, line):
    complain("in", error)
    said = capsys.readouterr().err
    assert said.startswith("jaxbez: in: ")
    assert said.endswith(line + "\n")
    assert said.count("\n") == 1


def test_a_command_uses_the_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    source, cache = tmp_path / "a.otf", tmp_path / "cache"
    build(source)

    def convert(cache):
        output = tmp_path / "a.ttf"
        output.unlink(missing_ok=True)
        flags = {"JAXBEZ_CACHE_DIR": cache, "JAX_LOG_COMPILES": 1, "SOURCE_DATE_EPOCH": 0}
        options = "--device", "cpu", "--max-error", 50  # So loose that one kernel serves.
        done = python("-m", "jaxbez", "font", source, "-o", output, *options, **flags)
        assert "Warning" not in done.stderr
        return output.read_bytes(), done.stderr.count("Compiling jit(_first_pass")

    font, compilations = convert(cache)
    assert compilations == 1
    assert convert(cache) == (font, 0)


def test_a_bad_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    script = """
import argparse, numpy
from jaxbez.cli.runtime import start
start(argparse.Namespace(device="cpu"))
from jaxbez.batching.host import map_host
from tests.batching.test_kernel_store import TRACES, scale
assert map_host(scale, (numpy.float32([1, 2]),), chunk=2, factor=3).tolist() == [3, 6]
print(len(TRACES))
"""

    def compiles(cache):
        done = python("-c", script, JAXBEZ_CACHE_DIR=cache, PYTHONPATH=ROOT)
        assert "Warning" not in done.stderr
        return bool(int(done.stdout))

    assert compiles(tmp_path)
    (kernel,) = (tmp_path / "kernels").glob("scale-*")
    for file in (kernel, *tmp_path.rglob("*-cache")):  # JAX keeps what took it long enough.
        file.write_bytes(file.read_bytes()[:-100])
    assert [compiles(tmp_path), compiles(tmp_path)] == [True, False]
    assert compiles(kernel / "not a folder")
