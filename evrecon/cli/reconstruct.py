"""evrecon reconstruct"""

import time
from typing import Annotated

from typer import Option

from evrecon.cli import parsing, report
from evrecon.cli.options import Bayer, Input, Overwrite, Threads, reads_events

Output = Annotated[
    str,
    Option(
        "--output", "-o", metavar="OUT", help=".mp4, .webm, .mkv, .gif, .npz, or a folder for PNGs."
    ),
]
Fps = Annotated[
    float | None,
    Option(metavar="N", help="Frames a second of recording. Above 60, plays slowed. [default: 30]"),
]
Times = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Exact instants on the recording's clock: a file of integer µs or decimal seconds, "
        "or the word 'frames' or 'triggers'.",
    ),
]
TriggerEdge = Annotated[
    str | None, Option(metavar="NAME", help="rising, falling or both. [default: rising]")
]
TriggerChannel = Annotated[int | None, Option(metavar="N", help="Only this channel's triggers.")]
Start = Annotated[
    str | None, Option(metavar="TIME", help="From the recording's start: 1.5, 250ms.")
]
End = Annotated[str | None, Option(metavar="TIME", help="From the recording's start, too.")]
Method = Annotated[
    str, Option(metavar="NAME", help="spline; the paper's lp and pocs; or linear and hold.")
]
Degree = Annotated[int | None, Option(metavar="N", help="Of the B-splines, 1 to 5. [default: 2]")]
KnotSpacing = Annotated[
    str | None, Option(metavar="TIME", help="Even knots, such as 5ms. [default: follow the events]")
]
Exponent = Annotated[
    float | None, Option("--p", metavar="P", help="For lp: the exponent. [default: 1]")
]
NoCorridor = Annotated[bool, Option("--no-corridor", help="For lp: events alone bound the spline.")]
Quality = Annotated[str, Option(metavar="NAME", help="fast, standard or best.")]
Threshold = Annotated[
    str | None, Option(metavar="C|ON,OFF", help="The step in log intensity that fires an event.")
]
Ideal = Annotated[
    bool | None,
    Option(
        "--ideal/--no-ideal",
        help="Trust every event: no calibration, no anchor. [default: as the file says]",
    ),
]
Frames = Annotated[
    str | None,
    Option(metavar="PATH", help="A video, folder or first picture to use as the camera's frames."),
]
View = Annotated[bool, Option("--view", help="Show the events beside the picture.")]
Kalibr = Annotated[bool, Option("--kalibr", help="Name PNGs by their time in ns, as Kalibr wants.")]
NoFrames = Annotated[bool, Option("--no-frames", help="Ignore the camera's own frames.")]
Raw = Annotated[bool, Option("--raw", help="Natural-log intensity with no tone curve (.npz).")]
Bits = Annotated[int, Option(metavar="8|16", help="The depth of PNGs and .mkv.")]

NAMED_TIMES = ("frames", "triggers")


@reads_events
def reconstruct(
    source: Input,
    output: Output,
    fps: Fps = None,
    times: Times = None,
    trigger_edge: TriggerEdge = None,
    trigger_channel: TriggerChannel = None,
    start: Start = None,
    end: End = None,
    method: Method = "spline",
    degree: Degree = None,
    knot_spacing: KnotSpacing = None,
    p: Exponent = None,
    no_corridor: NoCorridor = False,
    quality: Quality = "standard",
    threshold: Threshold = None,
    ideal: Ideal = None,
    frames: Frames = None,
    no_frames: NoFrames = False,
    bayer: Bayer = None,
    view: View = False,
    kalibr: Kalibr = False,
    raw: Raw = False,
    bits: Bits = 8,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn a recording into a video."""
    began = time.perf_counter()
    start_us, end_us = parsing.duration_us("--start", start), parsing.duration_us("--end", end)
    knot_us = parsing.duration_us("--knot-spacing", knot_spacing)
    thresholds = parsing.thresholds(threshold)
    times_file = None if times in NAMED_TIMES else times
    instants = None if times_file is None else parsing.read_times(times_file)

    import numpy as np

    from evrecon import reconstruction, video
    from evrecon.cli.progress import showing_progress

    inputs = [path for path in (source.events, times_file, frames) if path]
    with showing_progress() as progress:
        recording = source.open()
        video.check_video_output(
            output, overwrite=overwrite, bits=bits, raw=raw, kalibr=kalibr, inputs=inputs
        )
        result = reconstruction.reconstruct(
            recording,
            fps=fps,
            times=times if instants is None else np.array(instants, np.int64),
            trigger_edge=trigger_edge,
            trigger_channel=trigger_channel,
            start_us=start_us,
            end_us=end_us,
            method=method,
            degree=degree,
            knot_spacing_us=knot_us,
            p=p,
            corridor=not no_corridor,
            quality=quality,
            threshold=thresholds,
            ideal=ideal,
            frames=frames,
            use_frames=not no_frames,
            bayer=bayer,
            view=view,
            raw=raw,
            threads=threads,
            progress=progress,
        )
        written = video.write_video(output, result, overwrite=overwrite, bits=bits, kalibr=kalibr)
    report.what_was_read(recording)
    report.caveats(recording, result.notes)
    took = time.perf_counter() - began
    report.row("Wrote", f"{output}: {report.counted(len(result), 'frame')}, made in {took:.1f} s")
    for note in written.notes:
        report.row("", note)
