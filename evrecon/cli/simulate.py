"""evrecon simulate"""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from evrecon.cli import parsing, report
from evrecon.cli.options import Bayer, Overwrite, Scheduler, Threads
from evrecon.errors import OptionError

if TYPE_CHECKING:
    from evrecon.cluster.items import Item
    from evrecon.events import Progress
    from evrecon.simulation import Simulation
    from evrecon.video import Video, VideoSummary

Sources = Annotated[
    list[str],
    Argument(metavar="VIDEO...", help="Videos, folders of pictures, or frames in .npz or .npy."),
]
Output = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="EVENTS",
        help=".npz, .h5, .txt, .csv, .raw or .aedat4. With several inputs or --to, a folder.",
    ),
]
To = Annotated[
    str | None,
    Option(metavar="KIND", help="For a folder: npz, h5, txt, csv, raw or aedat4.  [default: npz]"),
]
Threshold = Annotated[
    str | None,
    Option(metavar="C|ON,OFF", help="The step in log intensity that fires.  [ideal sensor: 0.2]"),
]
Preset = Annotated[str, Option(metavar="NAME", help="ideal, davis240, davis346, gen4 or noisy.")]
Seed = Annotated[int, Option(metavar="N", help="Of the sensor's noise.")]
Fps = Annotated[
    float | None, Option(metavar="N", help="The rate that the frames were taken at, if not stored.")
]
Timestamps = Annotated[
    str | None, Option(metavar="FILE", help="Each frame's time: integer µs or decimal seconds.")
]
Crop = Annotated[str | None, Option(metavar="WxH+X+Y", help="The part of the picture to use.")]
Size = Annotated[str | None, Option(metavar="WxH", help="Resize to this, after the crop.")]
Start = Annotated[str | None, Option(metavar="TIME", help="From the first frame: 1.5, 250ms.")]
End = Annotated[str | None, Option(metavar="TIME", help="From the first frame, too.")]
Upsample = Annotated[
    str | None, Option(metavar="auto|N", help="Add frames by optical flow, for fast motion.")
]
Flicker = Annotated[
    float | None, Option(metavar="HZ", help="Make the light flicker, such as at 100 or 120.")
]
FlickerDepth = Annotated[
    float | None, Option(metavar="SHARE", help="Its swing about the mean light.  [default: 0.3]")
]
Preview = Annotated[str | None, Option(metavar="FILE", help="Also write a video of the events.")]
Mismatch = Annotated[
    float | None, Option(metavar="SHARE", help="Spread of the thresholds between pixels.")
]
Refractory = Annotated[
    str | None, Option(metavar="TIME", help="How long a pixel is blind after an event: 500us.")
]
Bandwidth = Annotated[float | None, Option(metavar="HZ", help="A pixel's cut-off at white.")]
Leak = Annotated[float | None, Option(metavar="HZ", help="A pixel's rate of ON events from drift.")]
ShotNoise = Annotated[
    float | None, Option(metavar="HZ", help="A pixel's rate of random events at black.")
]
HotPixels = Annotated[float | None, Option(metavar="SHARE", help="Of pixels that fire at random.")]
HotPixelRate = Annotated[float | None, Option(metavar="HZ", help="How often each of them fires.")]
Jitter = Annotated[str | None, Option(metavar="TIME", help="Spread of the timestamps: 100us.")]


def simulate(
    sources: Sources,
    output: Output,
    to: To = None,
    threshold: Threshold = None,
    sensor: Preset = "ideal",
    seed: Seed = 0,
    fps: Fps = None,
    timestamps: Timestamps = None,
    crop: Crop = None,
    size: Size = None,
    start: Start = None,
    end: End = None,
    upsample: Upsample = None,
    bayer: Bayer = None,
    flicker: Flicker = None,
    flicker_depth: FlickerDepth = None,
    preview: Preview = None,
    mismatch: Mismatch = None,
    refractory: Refractory = None,
    bandwidth: Bandwidth = None,
    leak: Leak = None,
    shot_noise: ShotNoise = None,
    hot_pixels: HotPixels = None,
    hot_pixel_rate: HotPixelRate = None,
    jitter: Jitter = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn a video into the events that a camera would give, or many into a folder."""
    options: dict[str, Any] = dict(
        threshold=parsing.thresholds(threshold),
        sensor=sensor,
        seed=seed,
        size=parsing.sensor_size(size),
        crop=parsing.crop(crop),
        start_us=parsing.duration_us("--start", start),
        end_us=parsing.duration_us("--end", end),
        upsample=int(upsample) if upsample and re.fullmatch("[0-9]{1,9}", upsample) else upsample,
        bayer=bayer,
        flicker_hz=flicker,
        flicker_depth=flicker_depth,
        mismatch=mismatch,
        refractory_us=parsing.duration_us("--refractory", refractory),
        bandwidth_hz=bandwidth,
        leak_hz=leak,
        shot_noise_hz=shot_noise,
        hot_pixel_share=hot_pixels,
        hot_pixel_hz=hot_pixel_rate,
        jitter_us=parsing.duration_us("--jitter", jitter),
    )
    from evrecon.cli import running
    from evrecon.cluster.files import absolute
    from evrecon.formats.writing import WRITERS

    _check_options(options, fps)
    running.refuse_for_many(sources, preview=preview, timestamps=timestamps)
    if scheduler is not None:
        timestamps, preview = timestamps and absolute(timestamps), preview and absolute(preview)
    runner = running.Runner(
        partial(_work, options, fps, timestamps, preview, overwrite),
        scheduler,
        threads,
        also_read=[timestamps] if timestamps else [],
        also_written=[preview] if preview else [],
    )
    if len(sources) == 1 and to is None and not running.names_a_folder(output):
        _check_outputs(output, preview, [*sources, *runner.also_read], overwrite)
        runner.one(sources[0], output)
    else:
        suffix = running.result_suffix(to, [name[1:] for name in WRITERS], output)
        runner.many(sources, output, suffix, overwrite)


def _check_options(options: dict[str, Any], fps: float | None) -> None:
    """Refuse what makes no sense for any video, by setting up a simulation that never runs."""
    import numpy as np

    from evrecon import simulation

    uncropped = {name: value for name, value in options.items() if name != "crop"}
    simulation.simulate(np.zeros((2, 2, 2), np.uint8), fps=fps, **uncropped)


def _work(
    options: dict[str, Any],
    fps: float | None,
    timestamps: str | None,
    preview: str | None,
    overwrite: bool,
    item: "Item",
    *,
    threads: int | None,
    progress: "Progress",
) -> Callable[[], None]:
    from evrecon import formats, simulation
    from evrecon.video import open_video

    began, (source, output) = time.perf_counter(), item
    _check_outputs(output, preview, [source, timestamps or source], overwrite)
    video = open_video(source, fps=fps, timestamps=timestamps)
    events = simulation.simulate(video, threads=threads, **options)
    losses = formats.write_events(output, events, overwrite=overwrite, progress=progress)
    took = time.perf_counter() - began
    fact = f"{report.counted(events.event_count, 'event')}, made in {took:.1f} s"
    rows = [*_facts(video, events, options["sensor"]), *_wrote(output, fact, losses)]
    if preview is not None:
        shown = _write_preview(preview, output, events, overwrite, progress)
        fact = f"{report.counted(shown.frame_count, 'frame')} of events"
        rows += _wrote(preview, fact, shown.notes)
    silent = [] if events.event_count else ["no pixel changed by a threshold; lower --threshold"]
    return partial(_summarise, rows, events.warnings + silent)


def _check_outputs(output: str, preview: str | None, inputs: list[str], overwrite: bool) -> None:
    from evrecon.formats.writing import check_events_output
    from evrecon.video import check_video_output

    check_events_output(output, overwrite=overwrite, inputs=inputs)
    if preview is not None:
        if os.path.realpath(preview) == os.path.realpath(output):
            raise OptionError(f"{preview}: is also the output; give --preview another name")
        check_video_output(preview, overwrite=overwrite, inputs=inputs)


def _write_preview(
    path: str, output: str, events: "Simulation", overwrite: bool, progress: "Progress"
) -> "VideoSummary":
    """A picture for each interval between the source's frames, drawn from the file as written."""
    from evrecon.formats import open_events
    from evrecon.simulation.preview import preview_frames
    from evrecon.video import write_video

    recording = open_events(output, size=(events.width, events.height))
    (first, last), count = events.span_us, events.frame_count - 1
    frames = preview_frames(recording, (first, last), count, progress)
    return write_video(path, frames, fps=count * 1e6 / (last - first), overwrite=overwrite)


def _facts(video: "Video", events: "Simulation", preset: str) -> Iterator[tuple[str, str]]:
    first, last = events.span_us
    frames = f"{report.counted(events.frame_count, 'frame')} in {report.duration(last - first)}"
    yield "Read", f"{video.name}: {video.size[0]}x{video.size[1]}, {frames}"
    for note in events.notes:
        yield "Assumed", note
    if events.added_frame_count:
        yield "Upsampled", f"{report.counted(events.added_frame_count, 'frame')} added"
    kind = "ideal" if events.ideal else "realistic" if preset == "ideal" else preset
    steps = "{:g} ON, {:g} OFF".format(*events.threshold)
    yield "Sensor", f"{kind}, {events.width}x{events.height}, threshold {steps}"


def _wrote(path: str, fact: str, notes: Iterable[str]) -> list[tuple[str, str]]:
    return [("Wrote", f"{path}: {fact}"), *(("", note) for note in notes)]


def _summarise(rows: list[tuple[str, str]], warnings: list[str]) -> None:
    for label, text in rows:
        report.row(label, text)
    for warning in warnings:
        print(f"evrecon: warning: {warning}", file=sys.stderr)
