"""evrecon convert"""

from typing import Annotated

import typer

from evrecon.cli import report
from evrecon.cli.options import Input, Overwrite, reads_events


@reads_events
def convert(
    source: Input,
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUT", help="The file to write: .npz, .h5, .txt, .csv, .raw or .aedat4"
        ),
    ],
    overwrite: Overwrite = False,
) -> None:
    """Write a recording in another format."""
    from evrecon import formats
    from evrecon.cli.progress import showing_progress

    with showing_progress() as progress:
        recording = source.open()
        notes = formats.write_events(output, recording, overwrite=overwrite, progress=progress)
    report.what_was_read(recording)
    report.caveats(recording)
    for note in notes:
        report.row("Note", note)
    report.row("Wrote", output)
