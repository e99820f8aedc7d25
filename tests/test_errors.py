"""An error names the keyword in Python, and the flag on the command line."""

import ast
import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import evrecon
from evrecon import FormatError, OptionError, OutputError
from evrecon.cli.main import main
from evrecon.keywords import KEYWORDS, in_python

ROOT = Path(evrecon.__file__).parent
NOT_OURS = {"--memory-limit"}
"""Flags of other programs, here Dask's worker."""


@pytest.mark.parametrize(
    ("command", "python"),
    [
        ("a: exists; give a name, or --overwrite", "a: exists; give a name, or overwrite=True"),
        ("--frames and --no-frames clash", "frames= and use_frames=False clash"),
        ("--end is before --start; mend it", "end_us is before start_us; mend it"),
        ("--start is -1.5 s; give more", "start_us is -1500000; give more"),
        ("--start is -1e-06 s; give more", "start_us is -1; give more"),
        ("--start is -5; give whole µs", "start_us is -5; give whole µs"),
        ("so --start 2 is past its end", "so start_us=2000000 is past its end"),
        ("--offset=-0.000251 aligns them", "offset_us=-251 aligns them"),
        ("use --method lp or pocs", "use method='lp' or 'pocs'"),
        ("--p does nothing with --method hold; drop", "p= does nothing with method='hold'; drop"),
        ("--time-unit s for one, --time-unit sets", "time_unit='s' for one, time_unit sets"),
        ("give it with --size WxH", "give it with size=(w, h)"),
        ("(read it with --size 32x24)", "(read it with size=(32, 24))"),
        ("give --size", "give size=(w, h)"),
        ("--size is 0x5; give sides", "size is (0, 5); give sides"),
        ("--crop is 4x3+-1+2; give a part", "crop is (-1, 2, 4, 3); give a part"),
        ("--columns, as in --columns t,x,y,p", "columns=, as in columns='t,x,y,p'"),
        ("--stream /dvs/left names 2", "stream='/dvs/left' names 2"),
        ("at --fps 1e+06 is too many", "at fps=1e+06 is too many"),
        ("the frames' and sensors' --fps", "the frames' and sensors' fps="),
        ("--bayer is 'a: --raw'; give --bayer RGGB", "bayer is 'a: --raw'; give bayer='RGGB'"),
    ],
)
def test_flags_and_their_values_become_python(command, python):
    assert in_python(command) == python


@pytest.mark.parametrize(
    "name", ["--raw", "--raw.npz", "a--raw", "b/--size/c", "take --start 2 --raw (1).npz"]
)
def test_a_file_keeps_its_name(name):
    assert in_python(f"{name}: is bad; drop --raw") == f"{name}: is bad; drop raw=True"
    assert in_python(f"it holds {name!r}; drop --raw") == f"it holds {name!r}; drop raw=True"


@pytest.mark.parametrize("name", ["--raw.npz", "a--raw", "b/--size/c", "--raw-1", "--raw_2"])
def test_a_name_within_a_message_is_kept_too(name):
    assert in_python(f"differs from {name}") == f"differs from {name}"


def wrapped(name, inner):
    try:
        raise inner
    except FormatError as error:
        return FormatError(f"{name}: {error}")


def test_both_wordings_survive_wrapping_and_pickling():
    error = wrapped("--raw", wrapped("part", FormatError("has no size; give --size WxH")))
    for each in (error, pickle.loads(pickle.dumps(error))):
        assert type(each) is FormatError
        assert each.command_text == "--raw: part: has no size; give --size WxH"
        assert str(each) == each.args[0] == "--raw: part: has no size; give size=(w, h)"
    own = pickle.loads(pickle.dumps(OptionError("give --crop", python="give a transform")))
    assert (own.command_text, str(own)) == ("give --crop", "give a transform")


def test_a_reworded_error_is_not_taken_for_a_quotation():
    pictures = np.zeros((2, 4, 4))
    with pytest.raises(OptionError, match=r"^reference_fps is 0") as refusal:
        evrecon.evaluate(pictures, pictures, reference_fps=0)
    assert refusal.value.command_text.startswith("--reference-fps is 0")


def test_a_reader_speaks_to_each_in_their_own_terms(tmp_path, capsys):
    (path := tmp_path / "a.txt").write_text("1,234;1;2;1\n1,235;3;4;0\n")
    with pytest.raises(FormatError, match="time_unit='s' for decimals"):
        evrecon.open_events(path).scan()
    for line in (["info", path], ["reconstruct", path, "-o", tmp_path / "out", "--to", "npz"]):
        assert main(list(map(str, line))) == 1
        assert "--time-unit s for decimals" in capsys.readouterr().err


def test_calls_name_their_own_keywords(tmp_path):
    pictures = np.zeros((2, 4, 4))
    (tmp_path / "a.npz").touch()
    with pytest.raises(OutputError, match="or overwrite=True"):
        evrecon.write_video(tmp_path / "a.npz", pictures)
    with pytest.raises(OptionError, match=r"^threshold_off is 0"):
        evrecon.Sensor(threshold_off=0)
    with pytest.raises(OptionError, match="give a reference_transform"):
        evrecon.evaluate(pictures, pictures[:, :2])


def flags_in(source):
    """Those in any string but a docstring or a style sheet."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
    messages = [text for text in texts if isinstance(text, str) and "var(--" not in text]
    return {flag for text in messages for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)}


def test_the_scan_sees_flags_in_messages_only():
    source = '"""--doc"""\nraise E(f"{a}: give --new-flag {b}" " or (--other)")'
    assert flags_in(source) == {"--new-flag", "--other"}


def test_every_flag_in_the_library_has_a_keyword():
    unknown = {
        f"{path.relative_to(ROOT)}: {flag}"
        for path in ROOT.rglob("*.py")
        if path.parent.name != "cli"
        for flag in flags_in(path.read_text("utf-8")) - set(KEYWORDS) - NOT_OURS
    }
    assert not unknown, "add these flags to evrecon/keywords.py"


def test_every_keyword_is_an_argument_of_a_public_call():
    calls = [getattr(evrecon, name) for name in evrecon.__all__ if name.islower()]
    calls += [evrecon.Sensor, evrecon.Evaluation.write_report]
    arguments = {name for call in calls for name in inspect.signature(call).parameters}
    assert {keyword.name.partition("=")[0] for keyword in KEYWORDS.values()} <= arguments
