"""Run a command's work on one input or many, here or on a cluster, and print what came of it.

The work returns a function that prints its summary, since it may have run on another machine.
"""

import os
import sys
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from evrecon.cli import report
from evrecon.cli.progress import showing_progress
from evrecon.cluster.items import Item, Outcome, Work, attempt
from evrecon.errors import EvreconError, OptionError
from evrecon.naming import FOLDER, ResultFolder, is_finished
from evrecon.parallel import thread_count


def result_suffix(kind: str | None, kinds: Sequence[str], output: str) -> str:
    """For a folder of results, from `--to`. The first of `kinds` is the default."""
    chosen = kinds[0] if kind is None else kind.lower().removeprefix(".")
    if chosen not in kinds:
        raise OptionError(f"--to is {kind!r}; choose one of {', '.join(kinds)}")
    if Path(output).suffix.lower()[1:] in kinds and not names_a_folder(output):
        raise OptionError(
            f"{output}: with several inputs or --to, -o is a folder; name one, and choose the kind "
            "of result with --to"
        )
    return FOLDER if chosen == "png" else f".{chosen}"


def names_a_folder(output: str) -> bool:
    return output.endswith(("/", os.sep)) or os.path.isdir(output)


def refuse_for_many(sources: Sequence[str], **options: str | None) -> None:
    """For the options whose value belongs to a single input."""
    for name, value in options.items():
        if value is not None and len(sources) > 1:
            raise OptionError(f"--{name} belongs to one input; drop it, or give one input a run")


@dataclass(frozen=True)
class Runner:
    """With `divisible`, the work takes `client=` and spreads one input over the cluster itself.

    also_read, also_written : the absolute paths that the work uses besides its item's
    """

    work: Work
    scheduler: str | None
    threads: int | None
    divisible: bool = False
    also_read: Sequence[str] = ()
    also_written: Sequence[str] = ()

    def __post_init__(self) -> None:
        thread_count(self.threads)

    def one(self, source: str, output: str) -> None:
        with ExitStack() as stack:
            (outcome,) = self.outcomes([Item(source, output)], stack)
        if outcome.error:
            raise outcome.error
        outcome.result()

    def many(self, sources: Sequence[str], output: str, suffix: str, overwrite: bool) -> None:
        folder = ResultFolder(output, sources, suffix)
        items = [Item(*pair) for pair in folder.outputs.items()]
        skipped = {item for item in items if not overwrite and is_finished(item.output)}
        due = [item for item in items if item not in skipped]
        complaints = []
        try:
            with ExitStack() as stack:
                outcomes = self.outcomes(due, stack)
                folder.create()
                for item in filter(skipped.__contains__, items):
                    report.row("Skipped", f"{item.source}: {item.output} is there already")
                for outcome in outcomes:
                    if outcome.error:
                        complaints.append(outcome.complaint)
                        report.row("Failed", outcome.item.source)
                    else:
                        outcome.result()
                    print(flush=True)
            counts = f"{len(due) - len(complaints):,} written, {len(skipped):,} skipped"
            report.row("Done", f"{output}: {counts}, {len(complaints):,} failed")
            print(end="", flush=True)
        finally:
            for complaint in complaints:
                print("evrecon:", complaint, file=sys.stderr)
        if complaints:
            raise EvreconError(
                f"{len(complaints):,} of {report.counted(len(items), 'input')} failed; "
                "a second run skips what is finished"
            )

    def outcomes(self, items: list[Item], stack: ExitStack) -> Generator[Outcome, None, None]:
        """Connects at once, and works as it is iterated over."""
        if self.scheduler is None or not items:
            return self._in_turn(self.work, items)
        from evrecon.cluster.connecting import connected
        from evrecon.cluster.files import run_on_workers
        from evrecon.cluster.tasks import Cluster

        client = stack.enter_context(connected(self.scheduler))
        cluster = Cluster(client, self.threads or 1)
        if self.divisible and len(items) < max(cluster.slots, 2):
            return self._in_turn(partial(self.work, client=client), items)
        outcomes = run_on_workers(
            cluster, self.work, items, also_read=self.also_read, also_written=self.also_written
        )
        return stack.enter_context(closing(outcomes))

    def _in_turn(self, work: Work, items: list[Item]) -> Generator[Outcome, None, None]:
        for item in items:
            with showing_progress() as progress:
                outcome = attempt(
                    item, partial(work, item, threads=self.threads, progress=progress)
                )
            yield outcome
