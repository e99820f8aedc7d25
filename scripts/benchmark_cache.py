"""What a second command on a long recording costs, beside the same without the cache.

    python scripts/benchmark_cache.py [RECORDING] [--rounds 3]

By default it makes five minutes at 346x260, which take 1 GB of temporary files. With the cache, the
last second and the viewer's opening should each take under 1.5 s.
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmark_viewer import opened
from speed import process
from speed.recordings import make_lap, write_recording

import evrecon

SIZE, RATE, SECONDS = (346, 260), 7e5, 300


def tasks(path: Path, out: Path) -> dict[str, Callable[[], float]]:
    """Each runs a whole process, and gives its seconds."""
    totals = evrecon.open_events(path).scan()
    print(f"{path.name}: {totals.describe()}")
    start = max((totals.t_last or 0) - (totals.t_first or 0) - 10**6, 0)
    last = process.evrecon("reconstruct", path, "-o", out, "--overwrite", "--start", f"{start}us")

    def viewer() -> float:
        with opened(str(path)) as (_, _, taken):
            return taken["ready"][0]

    return {
        "The last second, to MP4": lambda: process.cost(last).seconds,
        "`view`, until its first picture is solved": viewer,
        "`info`": lambda: process.cost(process.evrecon("info", path)).seconds,
    }


def seconds(task: Callable[[], float], cached: bool) -> float:
    os.environ["EVRECON_NO_CACHE"] = "0" if cached else "1"
    return task()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", type=Path)
    parser.add_argument("--rounds", type=int, default=3, help="the best of so many runs counts")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["EVRECON_CACHE_DIR"] = str(folder / "cache")
        if not (path := given.recording):
            write_recording(path := folder / "long.raw", SIZE, make_lap(*SIZE, RATE), SECONDS)
        timed = tasks(path, folder / "out.mp4")
        print("\n| Whole process | Without the cache | With it |\n|---|---|---|")
        for title, task in timed.items():
            seconds(task, True)  # Compiles, and fills the cache.
            runs = [(seconds(task, False), seconds(task, True)) for _ in range(given.rounds)]
            without, cached = map(min, zip(*runs, strict=True))
            print(f"| {title} | {without:.2f} s | {cached:.2f} s |", flush=True)
        size = sum(entry.stat().st_size for entry in folder.glob("cache/*"))
        print(f"\nThe cache holds {size / 2**20:.1f} MiB.")


if __name__ == "__main__":
    main()
