import os

import pytest

from jaxbez.formats.outputs import OutputPlan, SameOutput, atomic_path, make_folders


@pytest.mark.parametrize("name", ["folder/../folder/in", "soft", "hard", "folder"])
def test_an_input_is_refused_by_any_name(tmp_path, name):
    source = tmp_path / "folder" / "in"
    source.parent.mkdir()
    source.write_text("keep")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with pytest.raises(ValueError, match="would replace an input"):
        OutputPlan([source]).claim(tmp_path / name, "a")


def test_nothing_is_written_inside_an_input_folder(tmp_path):
    with pytest.raises(ValueError, match="inside an input"):
        OutputPlan([tmp_path]).claim(tmp_path / "new/out", "a")


def test_two_spellings_of_one_output_are_refused(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    plan = OutputPlan([os.devnull])
    plan.claim(os.devnull, "a device, which is not replaced")
    plan.claim(tmp_path / "out", "a")
    with pytest.raises(SameOutput, match="a and b would both be written"):
        plan.claim(tmp_path / "link/out", "b")


def test_a_made_up_name_is_new_in_any_case(tmp_path):
    names = [tmp_path / name for name in "aAbc"]
    names[2].touch()
    plan = OutputPlan([])
    assert [plan.claim_first_free(names, "x").name for _ in range(2)] == ["a", "c"]
    assert plan.claim_first_free(names, "x", overwrite=True).name == "b"


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failure_keeps_the_old_file_and_leaves_nothing(tmp_path, failure):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(failure), atomic_path(target) as draft:
        draft.write_text("half")
        raise failure
    assert target.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.txt"]


def test_a_link_is_written_through_and_the_mode_is_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with atomic_path(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_failure_removes_only_the_folders_that_were_made(tmp_path):
    (tmp_path / "old").mkdir()
    with pytest.raises(RuntimeError), make_folders(tmp_path / "old/new/newer"):
        assert (tmp_path / "old/new/newer").is_dir()
        raise RuntimeError
    assert list(tmp_path.rglob("*")) == [tmp_path / "old"]


def test_a_folder_is_replaced_whole_and_only_when_asked(tmp_path):
    target = tmp_path / "out"
    target.mkdir()
    (target / "old").touch()
    with pytest.raises(ValueError, match="is a folder"), atomic_path(target):
        pass
    with atomic_path(target, folder=True) as draft:
        draft.mkdir()
        (draft / "new").touch()
    assert (os.listdir(tmp_path), os.listdir(target)) == (["out"], ["new"])


def test_a_missing_folder_is_named(tmp_path):
    with (
        pytest.raises(OSError, match=r"cannot write .*nowhere"),
        atomic_path(tmp_path / "nowhere/x"),
    ):
        pass
