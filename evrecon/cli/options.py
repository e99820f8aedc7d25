"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evrecon.cli.parsing import sensor_size

if TYPE_CHECKING:
    from evrecon.formats import Recording

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="How many threads to use.  [default: every core]")
]


@dataclass(frozen=True)
class Input:
    """A recording and how to read it. Each field is a parameter of every `reads_events` command."""

    events: Annotated[
        str, typer.Argument(metavar="EVENTS", help="A recording. Its content tells its format.")
    ]
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="The sensor's size, if the file lacks it.")
    ] = None

    def open(self) -> "Recording":
        """The recording, ready to read."""
        size = sensor_size(self.size)
        from evrecon.formats import open_events

        return open_events(self.events, size=size)


def reads_events(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of Input in place of the command's first parameter."""
    path, *reader = inspect.signature(Input).parameters.values()
    _, *own = inspect.signature(command).parameters.values()
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (path, *own, *reader)]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        source = Input(**{each.name: values.pop(each.name) for each in (path, *reader)})
        command(source, **values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
