"""evrecon convert"""

from typing import Annotated

import typer

from evrecon.cli import report
from evrecon.cli.options import Input, Overwrite, reads_events


@reads_events
def convert(
    source: Input,
    output: Annotated[str, typer.Argument(metavar="OUT", help="The file to write: .npz")],
    overwrite: Overwrite = False,
) -> None:
    """Write a recording in another format."""
    from evrecon import formats
    from evrecon.cli.progress import showing_progress

    with showing_progress() as progress:
        recording = formats.convert(source.open(), output, overwrite=overwrite, progress=progress)
    report.what_was_read(recording)
    report.caveats(recording)
    report.row("Wrote", output)
