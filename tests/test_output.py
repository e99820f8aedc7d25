import errno
import os

import pytest

from evrecon.errors import OutputError
from evrecon.output import atomic_output, check_output


def snapshot(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text()
        for path in folder.rglob("*")
    }


def fill(folder, text, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_text(text)


def test_a_file_appears_only_when_complete_with_normal_permissions(tmp_path):
    target = tmp_path / "a.txt"
    with atomic_output(target, overwrite=False) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".txt"
        assert not target.exists()
    assert snapshot(tmp_path) == {"a.txt": "new"}
    fill(tmp_path, "", "plain")
    assert target.stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), OutputError),
        (FileNotFoundError(errno.ENOENT, "No such file", "input.raw"), FileNotFoundError),
    ],
)
def test_failure_keeps_the_old_file(tmp_path, failure, seen):
    fill(tmp_path, "old", "a.txt")
    with pytest.raises(seen), atomic_output(tmp_path / "a.txt", overwrite=True) as temporary:
        temporary.write_text("new")
        raise failure
    assert snapshot(tmp_path) == {"a.txt": "old"}


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    output = atomic_output(tmp_path / "a.txt", overwrite=False)
    with pytest.raises(OutputError, match="overwrite=True"), output as temporary:
        temporary.write_text("ours")
        fill(tmp_path, "theirs", "a.txt")
    assert snapshot(tmp_path) == {"a.txt": "theirs"}


def test_a_link_is_written_through(tmp_path):
    fill(tmp_path, "old", "real.txt")
    (tmp_path / "link.txt").symlink_to("real.txt")
    with atomic_output(tmp_path / "link.txt", overwrite=True) as temporary:
        temporary.write_text("new")
    assert snapshot(tmp_path) == {"real.txt": "new", "link.txt": "new"}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.txt", {"overwrite": False}, "overwrite=True"),
        ("./a.txt", {"overwrite": True, "inputs": ["absent", "a.txt"]}, "also an input"),
        ("a.txt", {"overwrite": True, "folder": True}, "is a file"),
        (".", {"overwrite": True}, "is a folder"),
        ("no/a.txt", {"overwrite": True}, "create its folder"),
        ("a.txt/b.txt", {"overwrite": True}, "cannot be written"),
        ("n" * 300, {"overwrite": True}, "cannot be written"),
        ("", {"overwrite": True}, "empty"),
    ],
)
def test_refusals(tmp_path, monkeypatch, name, options, message):
    monkeypatch.chdir(tmp_path)
    fill(tmp_path, "old", "a.txt")
    with pytest.raises(OutputError, match=message):
        check_output(name, **options)
    assert snapshot(tmp_path) == {"a.txt": "old"}


def test_a_folder_of_our_files_is_replaced_whole(tmp_path):
    fill(tmp_path / "out", "old", "f1.png", "f22.png")
    with atomic_output(tmp_path / "out", overwrite=True, folder=True) as temporary:
        fill(temporary, "new", "f1.png")
    assert snapshot(tmp_path) == {"out": False, "out/f1.png": "new"}


def test_a_folder_with_other_files_is_refused(tmp_path):
    fill(tmp_path, "old", "f1.png", "thesis.tex")
    output = atomic_output(tmp_path, overwrite=True, folder=True)
    with pytest.raises(OutputError, match="thesis"), output as temporary:
        fill(temporary, "new", "f1.png")
    assert snapshot(tmp_path) == {"f1.png": "old", "thesis.tex": "old"}


def test_pictures_with_shorter_numbers_are_not_ours(tmp_path):
    fill(tmp_path, "old", "0001.png")
    output = atomic_output(tmp_path, overwrite=True, folder=True)
    with pytest.raises(OutputError, match="0001"), output as temporary:
        fill(temporary, "new", f"{5000:019d}.png")
    assert snapshot(tmp_path) == {"0001.png": "old"}


@pytest.mark.parametrize("moves", range(4))
def test_an_interrupted_exchange_is_undone(tmp_path, monkeypatch, moves):
    fill(tmp_path, "old", "f1.png", "f2.png")
    rename, calls = os.rename, iter(range(99))

    def interrupted(source, destination):
        rename(source, destination)
        if next(calls) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "rename", interrupted)
    output = atomic_output(tmp_path, overwrite=True, folder=True)
    with pytest.raises(KeyboardInterrupt), output as temporary:
        fill(temporary, "new", "f1.png", "f3.png")
    assert snapshot(tmp_path) == {"f1.png": "old", "f2.png": "old"}
