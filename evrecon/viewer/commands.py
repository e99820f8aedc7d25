"""Keywords as the command line that means the same."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from decimal import Decimal
from typing import Any


def as_flags(keywords: Mapping[str, Any]) -> list[str]:
    """The flags for keywords of `open_events`, `reconstruct`, `write_video` or `convert`."""
    words = []
    for name, value in keywords.items():
        flag = "--" + name.removesuffix("_us").replace("_", "-")
        if name == "use_frames":
            flag, value = "--no-frames", not value
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words += [flag, _text(name, value)]
    return words


def command_line(command: str, source: str, output: str, flags: list[str]) -> str:
    """Quoted for this system's shell."""
    source, output = (os.path.join(".", p) if p.startswith("-") else p for p in (source, output))
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["evrecon", command, source, "-o", output, *flags])


def seconds(us: int) -> str:
    """Exact, and with no needless zeros."""
    return f"{Decimal(us).scaleb(-6).normalize():f}"


def _text(name: str, value: Any) -> str:
    if name.endswith("_us"):
        return seconds(value)
    if isinstance(value, tuple) and name != "crop":
        return ",".join(_text(name, part) for part in value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
