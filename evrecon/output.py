"""Results appear under their name only when complete, and never destroy anything unasked."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from evrecon.errors import OutputError

PathLike = str | os.PathLike[str]

_PARTIAL = ".evrecon-partial-"
_PART = re.compile(r"(?i)(.*\d.*|.*(event|image|time|data|fps).*)\.(npz|npy|txt)")
_PICTURE_FOLDER = re.compile(r"(?i)images|imgs?$|frames$|events|upsampled")
_REMEDIES = {
    errno.ENOSPC: "free some space or write to another disk",
    errno.EDQUOT: "free some space or write to another disk",
    errno.ENOENT: "create its folder first",
}


def check_output(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = (), folder: bool = False
) -> None:
    """Raise OutputError now if `path` could not or must not be written later."""
    with _reporting(path):
        target = _target(path)
        for source in inputs:
            if not (target.exists() and os.path.exists(source)):
                continue
            if target.samefile(source):
                raise OutputError(f"{path}: is also an input; give another name for the output")
            if _overlap(target, Path(os.path.realpath(source))):
                raise OutputError(
                    f"{path}: would replace part of the input {source}; give a name outside it"
                )
        _check_vacant(path, overwrite, folder)
        probe = _temporary(target, "")
        probe.touch(exist_ok=False)
        probe.unlink()


def check_folder_holds_only(path: PathLike, names: Iterable[str]) -> None:
    """Refuse a folder that holds anything but files called `names`, with other numbers in them.

    A number has at least as many digits as ours, so that 0001.png is not taken for a time in ns.
    """
    ours = re.compile("|".join({_pattern(name) for name in names}))
    with _reporting(path):
        for entry in _contents(_target(path)):
            if not ours.fullmatch(entry.name) or not entry.is_file():
                raise OutputError(
                    f"{path}: holds other files, such as {entry.name!r}; give a new or empty folder"
                )


@contextmanager
def atomic_output(path: PathLike, *, overwrite: bool, folder: bool = False) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` if the block succeeds.

    The caller creates the file; a folder is made here. An empty folder needs no `overwrite`.
    """
    check_output(path, overwrite=overwrite, folder=folder)
    target = _target(path)
    temporary = _temporary(target, Path(path).suffix)
    try:
        with _reporting(path):
            if folder:
                temporary.mkdir()
            yield temporary
            _check_vacant(path, overwrite, folder)  # It may have appeared in the meantime.
            if target.is_dir():
                check_folder_holds_only(path, os.listdir(temporary))
                _exchange_contents(target, temporary)
            else:
                os.replace(temporary, target)
    finally:
        if folder:
            shutil.rmtree(temporary, ignore_errors=True)
        else:
            with suppress(OSError):
                temporary.unlink()


def _target(path: PathLike) -> Path:
    """Where the bytes go: a symbolic link is written through, not replaced."""
    if not os.fspath(path):
        raise OutputError("the output's name is empty; give a file or a folder")
    return Path(os.path.realpath(path))


def _overlap(target: Path, source: Path) -> bool:
    """Whether replacing `target` would remove `source`, or anything that is read as part of it.

    A folder is read through its pictures and through arrays or lists of certain names, so an
    earlier result of another name may lie in it and be replaced.
    """
    if target in source.parents:
        return True
    if not source.is_dir():
        return False
    entries = [source / target.relative_to(source)] if source in target.parents else []
    for link in filter(Path.is_symlink, source.iterdir()):
        if target.is_relative_to(behind := os.path.realpath(link)):
            entries.append(link / target.relative_to(behind))
    if target.is_dir() and entries and _contents(target):
        return bool(_PICTURE_FOLDER.match(entries[0].name)) or _is_listed(entries[0], source)
    return any(_PART.fullmatch(entry.name) for entry in entries if entry.is_file())


def _is_listed(folder: Path, source: Path) -> bool:
    """Whether one of the source's lists names a picture in this folder."""
    mention = re.escape(os.fsencode(folder.name)) + rb"[/\\]"
    for listing in filter(Path.is_file, source.glob("*.txt")):
        with listing.open("rb") as file:
            if re.search(mention, file.read(1 << 16)):
                return True
    return False


def _temporary(target: Path, suffix: str) -> Path:
    # An existing folder may be a mount point or a shell's working directory, so it stays in place.
    home = target if target.is_dir() else target.parent
    return home / f"{_PARTIAL}{secrets.token_hex(6)}{suffix}"


def _pattern(name: str) -> str:
    return re.sub(r"[0-9]+", lambda number: f"[0-9]{{{len(number[0])},}}", re.escape(name))


def _contents(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith(_PARTIAL))


def _check_vacant(path: PathLike, overwrite: bool, folder: bool) -> None:
    target = _target(path)
    if not target.exists():
        return
    if folder and not target.is_dir():
        raise OutputError(f"{path}: is a file, and the output is a folder; give another name")
    if not folder and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise OutputError(f"{path}: is {kind}; give the name of a file")
    if not overwrite and (not folder or _contents(target)):
        raise OutputError(f"{path}: already exists; give another name, or --overwrite")


def _exchange_contents(target: Path, fresh: Path) -> None:
    """Replace the files in `target` by those in `fresh`, or put everything back."""
    attic = _temporary(target, "")
    moves = [(entry, attic / entry.name) for entry in _contents(target)]
    moves += [(entry, target / entry.name) for entry in _contents(fresh)]
    attic.mkdir()
    try:
        for source, destination in moves:
            os.rename(source, destination)
    except BaseException:
        for source, destination in reversed(moves):
            if os.path.lexists(destination) and not os.path.lexists(source):
                os.rename(destination, source)
        attic.rmdir()
        raise
    shutil.rmtree(attic, ignore_errors=True)


@contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    """Turn OSError into OutputError, unless it plainly concerns some other file."""
    try:
        yield
    except OSError as error:
        name = error.filename
        if (
            isinstance(name, str)
            and _PARTIAL not in name
            and not name.startswith(os.path.realpath(path))
        ):
            raise
        cause = " ".join(str(error.strerror or error).split())
        remedy = _REMEDIES.get(error.errno or 0, "choose another place")
        raise OutputError(f"{path}: cannot be written ({cause}); {remedy}") from error
