"""Queues in which a page's newest request replaces its older ones."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from evrecon.viewer.failures import Abandoned
from evrecon.viewer.server import nothing

MOST_WAITING = 16

Work = Callable[[Callable[[], None]], Response]
"""It may call its argument now and then, which raises if the request has gone stale."""


@dataclass(eq=False)
class _Ticket:
    client: str | None
    stale: threading.Event
    future: Future[Response]

    def drop(self) -> None:
        self.stale.set()
        self.future.cancel()


class Lane:
    """One thread for one kind of work, so that a quick kind never waits behind a slow one."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "evrecon-viewer")
        self._tickets: list[_Ticket] = []

    async def answer(self, request: Request, work: Work) -> Response:
        """The work's response, or none if the same `client` asks again first, or hangs up."""
        ticket = self._queue(request.query_params.get("client"), work)
        watcher = asyncio.create_task(_drop_on_hang_up(request, ticket))
        try:
            await asyncio.wait([result := asyncio.wrap_future(ticket.future)])
            return nothing() if result.cancelled() else result.result()
        finally:
            watcher.cancel()
            ticket.drop()
            self._tickets.remove(ticket)

    def close(self) -> None:
        """Drop what waits, and wait for what runs."""
        for ticket in list(self._tickets):
            ticket.drop()
        self._thread.shutdown(cancel_futures=True)

    def _queue(self, client: str | None, work: Work) -> _Ticket:
        for older in self._tickets:
            if client is not None and older.client == client:
                older.drop()
        if sum(not ticket.stale.is_set() for ticket in self._tickets) >= MOST_WAITING:
            raise HTTPException(429, "too many requests are waiting; try again in a moment")
        stale = threading.Event()
        self._tickets.append(_Ticket(client, stale, self._thread.submit(_run, work, stale)))
        return self._tickets[-1]


def _run(work: Work, stale: threading.Event) -> Response:
    def check() -> None:
        if stale.is_set():
            raise Abandoned

    try:
        return work(check)
    except Abandoned:
        return nothing()


async def _drop_on_hang_up(request: Request, ticket: _Ticket) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    ticket.drop()
