"""A real scheduler and real workers, each a process on loopback with a free port."""

import json
import os
import subprocess
import sys
import time

from distributed import Client

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WHOLE_LOG = {"DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": "1000000"}


def until(condition):
    """Wait for it. The limit only keeps a broken test from hanging."""
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("it never happened")


class Farm:
    """Its processes work in a folder of their own, so a relative path would be lost on them."""

    def __init__(self, home):
        self.home, self.processes = home, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if hasattr(self, "client"):
            self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()

    def start(self, **environment):
        listing = self.home / "scheduler.json"
        self.scheduler = self._dask(
            ["scheduler", "--port", "0", "--scheduler-file", listing], environment
        )
        until(lambda: listing.exists() and listing.read_text().rstrip().endswith("}"))
        self.address = json.loads(listing.read_text())["address"]
        self.client = Client(self.address, set_as_default=False, timeout=5)
        return self

    def add_workers(self, count=1, *flags, **environment):
        before = len(self.workers())
        line = ["worker", self.address, "--no-nanny", "--nthreads", "1", *flags]
        added = [self._dask(line, environment) for _ in range(count)]
        until(lambda: len(self.workers()) == before + count)
        return added

    def workers(self):
        return self.client.scheduler_info(n_workers=-1)["workers"]

    def tasks(self):
        """The state of each task that the scheduler knows."""
        return self.client.run_on_scheduler(
            lambda dask_scheduler: {key[0]: t.state for key, t in dask_scheduler.tasks.items()}
        )

    def done(self, kind):
        """For each worker, how many tasks of a kind it has ever finished."""

        def count(dask_worker):
            log = dask_worker.state.log
            return sum(kind in str(row[0]) and row[1:3] == ("executing", "memory") for row in log)

        return self.client.run(count)

    def _dask(self, arguments, environment):
        environment = WHOLE_LOG | {"DASK_TEMPORARY_DIRECTORY": str(self.home)} | environment
        with (self.home / f"{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
                cwd=self.home,
                env=os.environ | environment,
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process
