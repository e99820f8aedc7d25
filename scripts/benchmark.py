"""Print the tables of speed and memory in docs/benchmarks.md. Run it on an idle machine.

    python scripts/benchmark.py [--rounds 3]

It takes about a quarter of an hour and a few GB of temporary files. dv-processing is in the extra
`peers`; without it, its row is left out.
"""

import argparse
import os
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

os.environ.update(OPENBLAS_NUM_THREADS="1", OPENCV_FOR_THREADS_NUM="1")  # As the command does.
os.environ.update(EVRECON_NO_CACHE="1")  # Or else only the first round would survey.

from speed import process, stages
from speed.recordings import make_lap, on_a_tripod, write_recording

SMALL, HD = (346, 260), (1280, 720)
QUALITIES = ("fast", "standard", "best")


class Case(NamedTuple):
    name: str
    path: Path
    seconds: float
    tripod: Path


def table(head: list[str], rows: dict[str, list[str]]) -> None:
    print(f"\n| {' | '.join(head)} |\n|" + "---|" * len(head))
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def make_case(folder: Path, size: tuple[int, int], rate: float, seconds: float) -> Case:
    lap, path = make_lap(*size, rate), folder / f"{size[0]}-{seconds}.raw"
    length = write_recording(path, size, lap, seconds)
    tripod = path.with_name("tripod-" + path.name)
    write_recording(tripod, size, on_a_tripod(lap, *size), seconds)
    name = f"{size[0]}x{size[1]}, {rate / 1e6:g} M events/s, {length:.0f} s"
    return Case(name, path, length, tripod)


def to_file(source: Path, *flags: object, suffix: str = ".mp4") -> process.Command:
    out = source.with_name("out" + suffix)
    return process.evrecon("reconstruct", source, "-o", out, "--overwrite", *flags)


def whole_runs(cases: list[Case], rounds: int) -> None:
    rows: dict[str, list[str]] = {}
    for case in cases:
        out, aedat = case.path.with_name("out.mp4"), case.path.with_suffix(".aedat4")
        commands = {f"`--quality {q}`": to_file(case.path, "--quality", q) for q in QUALITIES}
        if shutil.which("taskset"):
            commands["`standard` on one core"] = ["taskset", "-c", 0, *to_file(case.path)]
        commands["`standard` on a tripod, a tenth active"] = to_file(case.tripod)
        commands["NumPy event counter"] = process.peer("counter", case.path, out)
        if find_spec("dv_processing"):
            process.cost(process.evrecon("convert", case.path, aedat))
            commands["dv-processing's Accumulator"] = process.peer("accumulator", aedat, out)
        commands["Only decoding and encoding"] = process.peer("limit", case.path, out)
        for name, cost in process.best(commands, rounds).items():
            rate = 30 * case.seconds / cost.seconds
            rows.setdefault(name, []).extend([f"{rate:.1f}", f"{cost.mebibytes:.0f}"])
    table(["Frames/s", *(cell for case in cases for cell in (case.name, "MiB"))], rows)


def stage_runs(cases: list[Case], rounds: int) -> None:
    columns = {
        f"{case.name.split(',')[0]} `{quality}`": (case, quality)
        for case in cases
        for quality in QUALITIES[:2]
    }
    rows: dict[str, list[str]] = {}
    for case, quality in columns.values():
        out = case.path.with_name("out.mp4")
        runs = [stages.by_stage(case.path, out, quality=quality) for _ in range(rounds)]
        for stage in runs[0]:
            least = min(run[stage] for run in runs)
            rows.setdefault(stage, []).append(f"{1e3 * least / (30 * case.seconds):.1f}")
    table(["CPU ms a frame", *columns], rows)


def other_runs(small: Case, hd: Case, rounds: int) -> None:
    folder = small.path.parent
    tiny, long = (make_case(folder, SMALL, 7e5, seconds) for seconds in (1, 10 * small.seconds))
    one, two = stages.spline_rates(hd.path, 5 * rounds)
    slow, quick = (
        stages.by_stage(small.path, folder / "out.npz", fps=fps, end_us=4_000_000)
        for fps in (30, 1000)
    )
    output = quick["Evaluation and tone"] + quick["Writing"]
    solving = sum(slow.values()) - slow["Evaluation and tone"] - slow["Writing"]
    commands = {
        "`evrecon --help`": process.evrecon("--help"),
        f"A recording of {tiny.seconds:.1f} s": to_file(tiny.path),
        f"The last second of {long.seconds:.0f} s": to_file(long.path, "--start", long.seconds - 1),
    }
    rows = {name: f"{cost.seconds:.2f} s" for name, cost in process.best(commands, rounds).items()}
    cold = process.cost(to_file(tiny.path), NUMBA_CACHE_DIR=str(folder / "cache"))
    whole = process.cost(to_file(long.path))
    rows |= {
        "The first run, which compiles": f"{cold.seconds:.0f} s",
        f"All of {long.seconds:.0f} s": f"{whole.seconds:.0f} s, {whole.mebibytes:.0f} MiB",
        "Splines alone at 1280x720, one thread": f"{one / 1e6:.0f} M events/s",
        "The same with two": f"{two / 1e6:.0f} M events/s, {two / one:.2f} times",
        "4 s into npz at 1000 frames/s": f"{sum(quick.values()):.1f} CPU s: {output:.1f} to "
        f"evaluate and write, {sum(quick.values()) - output:.1f} to solve ({solving:.1f} at 30)",
    }
    table(["At 346x260, unless stated", "Result"], {name: [cell] for name, cell in rows.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3, help="the best of so many runs counts")
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as name:
        cases = [make_case(Path(name), SMALL, 7e5, 30), make_case(Path(name), HD, 1e7, 10)]
        for quality in QUALITIES:  # Compiles.
            process.cost(to_file(cases[0].path, "--quality", quality, "--end", 3))
        process.cost(to_file(cases[0].tripod, "--end", 3))
        whole_runs(cases, rounds)
        stage_runs(cases, rounds)
        other_runs(cases[0], cases[1], rounds)


if __name__ == "__main__":
    main()
