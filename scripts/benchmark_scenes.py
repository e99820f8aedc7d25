"""Score pictures from events alone, on families of simulated scenes or on your own.

    python scripts/benchmark_scenes.py --cache FOLDER [--only fixed] [--set quality=best]
    python scripts/benchmark_scenes.py SCENE.npz ...

A scene is an npz recording with frames that are aligned with its events. `picture` and `detail`
judge a moving camera, and `change` a fixed one. Each is a correlation, so 1 is best.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from families.scenes import FAMILIES, make
from families.scores import change, likeness

import evrecon
from evrecon.events import Array


def cached(folder: Path, family: str, members: int) -> Iterator[Path]:
    """The files of a family's members. Those that are missing are simulated."""
    folder.mkdir(parents=True, exist_ok=True)
    for member in range(members):
        path = folder / f"{family}_{member}.npz"
        if not path.exists():
            with path.with_suffix(".part").open("wb") as file:
                np.savez(file, **make(family, member))
            path.with_suffix(".part").replace(path)
        yield path


def score(path: Path, options: dict[str, Any]) -> Array:
    with np.load(path) as scene:
        truth, times = scene["frames"] / np.float32(255), scene["frame_t"]
    video = evrecon.reconstruct(path, times=times, use_frames=False, **options)
    found = np.array([frame.image for frame in video])
    return np.append(likeness(found, truth), change(found, truth))


def option(text: str) -> tuple[str, Any]:
    name, value = text.split("=", 1)
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def show(name: str, scores: Array) -> None:
    print(f"{name:22s}" + "".join(f"{value:9.3f}" for value in scores), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenes", nargs="*", type=Path, metavar="SCENE.npz")
    parser.add_argument("--cache", type=Path, help="the folder that keeps the families' scenes")
    parser.add_argument("--only", default="", help="the families whose names contain this")
    parser.add_argument("--members", type=int, default=3, help="of each family (3)")
    parser.add_argument("--each", action="store_true", help="print each member too")
    parser.add_argument(
        "--set", type=option, action="append", default=[], metavar="NAME=VALUE",
        help="a keyword of evrecon.reconstruct",
    )  # fmt: skip
    args = parser.parse_args()
    groups = [(path.stem, "given", iter([path])) for path in args.scenes]
    if args.cache and args.members > 0:
        chosen = [name for name in FAMILIES if args.only in name]
        groups += [(n, n.split("_")[0], cached(args.cache, n, args.members)) for n in chosen]
    if not groups:
        parser.error(f"give scenes, or --cache for some of: {', '.join(FAMILIES)}")
    print(f"{'':22s}{'picture':>9s}{'detail':>9s}{'change':>9s}")
    kinds: dict[str, list[Array]] = {}
    for name, kind, paths in groups:
        members = {path.stem: score(path, dict(args.set)) for path in paths}
        for member in members if args.each and len(members) > 1 else ():
            show(f"  {member}", members[member])
        kinds.setdefault(kind, []).append(np.mean(list(members.values()), 0))
        show(name, kinds[kind][-1])
    for kind, rows in kinds.items():
        show(f"mean of {kind}", np.mean(rows, 0))


if __name__ == "__main__":
    main()
