"""The keyword that stands in Python for each flag of the command.

Messages are written once, with flags. `in_python` rewords one for a caller of the library:

    give --overwrite      ->  give overwrite=True
    use --method lp       ->  use method='lp'
    --start is -1.5 s     ->  start_us is -1500000
    choose with --stream  ->  choose with stream=
"""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_WORD_ENDS = r"(?=[.:]?(?:[\s,;)]|$))"


class Keyword(NamedTuple):
    """A flag in Python.

    name : the keyword; for a switch, with the value that it sets
    value : a pattern for what may follow the flag as its value
    spell : turns that value into Python
    alone : stands for the flag where no value follows, if the name would not be enough
    """

    name: str
    value: str = ""
    spell: Callable[[str], str] = str
    alone: str = ""


def _number(name: str) -> Keyword:
    return Keyword(name, _NUMBER)


def _choice(name: str, words: str) -> Keyword:
    word = f"(?:{'|'.join(words.split())})"
    return Keyword(name, f"{word}(?: or {word})*", _quoted)


def _quoted(choices: str) -> str:
    return " or ".join(map(repr, choices.split(" or ")))


def _microseconds(seconds: str) -> str:
    return str(round(Decimal(seconds.removesuffix(" s")) * 10**6))


def _size(text: str) -> str:
    return "(w, h)" if text == "WxH" else f"({text.replace('x', ', ')})"


def _box(text: str) -> str:
    return "({2}, {3}, {0}, {1})".format(*re.split("[x+]", text))


_SWITCHES = ("flip_x", "flip_y", "invert_polarity", "ideal", "kalibr", "overwrite", "raw", "view")
_NUMBERS = ("bits", "degree", "fps", "mismatch", "p", "seed", "threads", "threshold")
_FILES = ("events", "frames", "timestamps", "result_times", "reference_times")
_TIMES = ("start", "end", "offset", "tolerance", "knot_spacing", "refractory", "jitter", "delay")

_BY_NAME = {
    **{name: Keyword(f"{name}=True") for name in _SWITCHES},
    **{name: _number(name) for name in (*_NUMBERS, "result_fps", "reference_fps")},
    **{name: Keyword(name) for name in _FILES},
    **{name: Keyword(f"{name}_us", f"{_NUMBER}(?: s)?", _microseconds) for name in _TIMES},
    "bandwidth": _number("bandwidth_hz"),
    "bayer": _choice("bayer", "RGGB BGGR GRBG GBRG"),
    "clock": Keyword("clock=True"),
    "columns": Keyword("columns", r"\w(?:,\w)+", repr),
    "crop": Keyword("crop", r"-?\d+x-?\d+\+-?\d+\+-?\d+", _box),
    "domain": _choice("domain", "values log change"),
    "events_only": Keyword("events_only=True"),
    "fit": _choice("fit", "none global frame"),
    "flicker": _number("flicker_hz"),
    "flicker_depth": _number("flicker_depth"),
    "format": Keyword("format", r"\w+(?= reads)", repr),
    "gamma": _number("gamma"),
    "hot_pixel_rate": _number("hot_pixel_hz"),
    "hot_pixels": _number("hot_pixel_share"),
    "keep_flicker": Keyword("keep_flicker=True"),
    "keep_frames": Keyword("keep_frames=True"),
    "leak": _number("leak_hz"),
    "levels": _choice("levels", "auto"),
    "match": _choice("match", "auto nearest interpolate order"),
    "measure": Keyword("measures"),
    "method": _choice("method", "spline lp pocs linear hold"),
    "no_corridor": Keyword("corridor=False"),
    "no_frames": Keyword("use_frames=False"),
    "no_ideal": Keyword("ideal=False"),
    "playback_fps": _number("playback_fps"),
    "preset": _choice("preset", "evreal"),
    "quality": _choice("quality", "fast standard best"),
    "rotate": _number("rotate"),
    "scale": _number("scale"),
    "scheduler": Keyword("client"),
    "sensor": _choice("sensor", "ideal davis240 davis346 gen4 noisy"),
    "shot_noise": _number("shot_noise_hz"),
    "size": Keyword("size", r"WxH|-?\d+x-?\d+", _size, alone="size=(w, h)"),
    "speed": _number("speed"),
    "stream": Keyword("stream", r"\S+(?= names| fits)", repr),
    "threshold_range": Keyword("threshold_range"),
    "time_unit": _choice("time_unit", "s ms us ns"),
    "times": _choice("times", "frames triggers"),
    "trigger_channel": _number("trigger_channel"),
    "trigger_edge": _choice("trigger_edge", "rising falling both"),
    "warm_up": _number("warm_up"),
    "upsample": _choice("upsample", "auto"),
}
KEYWORDS = {f"--{name.replace('_', '-')}": keyword for name, keyword in _BY_NAME.items()}

_FILE_NAME = r"\A(?!--[a-z-]+ is )[^;]*?: "
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""
_FLAG = rf"(?<![^\s(])(--[a-z]+(?:-[a-z]+)*)(?:(?==)|{_WORD_ENDS})"
_PARTS = f"{_FILE_NAME}|{_QUOTED}|{_FLAG}"


def in_python(message: str) -> str:
    """The message with keywords in place of flags.

    A flag is a whole word. What opens the message as "name: " is a file's name, and what stands
    in quotes is the caller's own text, so both are kept as they are.
    """
    text, done = "", 0
    for found in re.finditer(_PARTS, message):
        if found[1] in KEYWORDS and found.start() >= done:
            spelt, used = _spelt(KEYWORDS[found[1]], message[found.end() :])
            text += message[done : found.start()] + spelt
            done = found.end() + used
    return text + message[done:]


def _spelt(keyword: Keyword, rest: str) -> tuple[str, int]:
    """The keyword with any value that `rest` begins with, and how much of `rest` that took."""
    name, value, spell, alone = keyword
    if value and (given := re.match(rf"[ =]({value}){_WORD_ENDS}", rest)):
        return f"{name}={spell(given[1])}", given.end()
    if rest.startswith(" is "):
        # A rejected value is already as the caller gave it, unless it is in the command's own form.
        own_form = re.match(rf" is (?=\S+ s\b|-?\d+x)({value}){_WORD_ENDS}", rest)
        return (f"{name} is {spell(own_form[1])}", own_form.end()) if own_form else (name, 0)
    return alone or (f"{name}=" if name.isalpha() else name), 0
