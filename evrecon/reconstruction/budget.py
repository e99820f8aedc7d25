"""Refuse at once a reconstruction that cannot fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from evrecon.errors import OptionError
from evrecon.reconstruction.settings import QUALITIES, Effort
from evrecon.reconstruction.survey.clock import FEWEST_STEPS

GIB = 1 << 30
BASE_BYTES = 200 << 20

TOUCHED, RESERVED_BYTES = 0.8, GIB // 2
"""A limit on address space also counts what is reserved and never touched."""

_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def bytes_needed(pixels: int, effort: Effort, steps: int) -> int:
    """The peak for windows of so many steps. It errs low, so as to refuse no job that fits."""
    a_step = 4 * effort.knots + 6 + 4 * effort.flow + 50 / effort.stride
    return BASE_BYTES + round(0.8 * pixels * max(60 + steps * a_step, 320))


def bytes_allowed() -> float:
    """The least of the machine's memory, a container's limit, and the process's own."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has none of these.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                limits.append(max(limit * TOUCHED - RESERVED_BYTES, 1))
    return min(limit for limit in limits if limit > 0)


def check_memory(
    name: str, size: tuple[int, int], effort: Effort, steps: int = FEWEST_STEPS
) -> None:
    """By default for the shortest recording, as before the survey."""
    pixels, allowed = size[0] * size[1], bytes_allowed()
    if (needed := bytes_needed(pixels, effort.on(pixels), steps)) <= allowed:
        return
    fast = QUALITIES["fast"].on(pixels)
    remedy = "use --quality fast, or" if bytes_needed(pixels, fast, steps) <= allowed else "use"
    raise OptionError(
        f"{name}: a sensor of {size[0]}x{size[1]} needs about {needed / GIB:.1f} GiB of memory, "
        f"and there are {allowed / GIB:.1f}; {remedy} a larger machine, or if the sensor is really "
        "smaller, give --size WxH"
    )
