"""The one call that turns a recording into frames."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from evrecon.bayer import channels_of
from evrecon.errors import OptionError
from evrecon.events import Progress
from evrecon.formats import Recording, Source, open_events
from evrecon.parallel import thread_count
from evrecon.reconstruction.colour import split_sites
from evrecon.reconstruction.guide import FrameSource, find_frames
from evrecon.reconstruction.plan import Plan
from evrecon.reconstruction.result import Drawer, Reconstruction
from evrecon.reconstruction.schedule import Schedule
from evrecon.reconstruction.settings import (
    QUALITIES,
    Method,
    Settings,
    check_choice,
    check_threshold,
)
from evrecon.reconstruction.stitching import draw_locally
from evrecon.reconstruction.survey import survey
from evrecon.video import VideoSource

if TYPE_CHECKING:
    from distributed import Client


def reconstruct(
    source: Source,
    *,
    fps: float | None = None,
    times: ArrayLike | str | None = None,
    trigger_edge: str | None = None,
    trigger_channel: int | None = None,
    start_us: int | None = None,
    end_us: int | None = None,
    method: str = "spline",
    degree: int | None = None,
    knot_spacing_us: float | None = None,
    p: float | None = None,
    corridor: bool = True,
    quality: str = "standard",
    threshold: float | tuple[float, float] | None = None,
    ideal: bool | None = None,
    frames: VideoSource | None = None,
    use_frames: bool = True,
    bayer: str | None = None,
    raw: bool = False,
    view: bool = False,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Survey a recording, and return its frames, float32, as a lazy iterable.

    They are (H, W), or (H, W, 3) RGB with `bayer` or where colour frames guide them.

    source : a path, arrays or a `Recording`; see `open_events`
    fps : frames a second of recording, from the first event on; 30 unless `times` is given
    times : rising microseconds on the recording's own clock, or "frames" or "triggers"
    trigger_edge, trigger_channel : for "triggers": "rising" (the default), "falling" or "both", and
        one channel instead of all
    start_us, end_us : limits, both inclusive, counted from the first event
    method : "spline"; the paper's "lp" and "pocs"; or the baselines "linear" and "hold"
    degree : of the B-splines, 2 by default
    knot_spacing_us : even knots; by default they follow the events, about 10 ms apart or closer
    p, corridor : for "lp": the exponent (1), and whether silence bounds the spline
    quality : "fast", "standard" or "best"
    threshold : the step in natural-log intensity that fires an event, or (ON, OFF)
    ideal : trust every event, with no calibration and no anchor; a frame gives the start.
        By default, on for files that the ideal simulator wrote
    frames : pictures to guide it in place of the recording's own: a video, a folder, `Frame`s, or
        a single picture of the start
    use_frames : False ignores the recording's own frames
    bayer : the filters of a colour sensor, such as "RGGB"
    raw : natural-log intensity, with no tone curve
    view : uint8 RGB frames that show the events beside the picture
    threads : all cores by default, or one a task on a cluster; the frames do not depend on it
    client : a `dask.distributed.Client`, whose workers then solve the windows. They must see the
        recording's file under the same path
    """
    schedule, asked, channels = check_options(
        fps=fps,
        times=times,
        trigger_edge=trigger_edge,
        trigger_channel=trigger_channel,
        start_us=start_us,
        end_us=end_us,
        method=method,
        degree=degree,
        knot_spacing_us=knot_spacing_us,
        p=p,
        corridor=corridor,
        quality=quality,
        threshold=threshold,
        frames=frames,
        use_frames=use_frames,
        bayer=bayer,
        raw=raw,
        view=view,
    )
    threads = thread_count(1 if threads is None and client is not None else threads)
    recording = open_events(source)
    drawer = _drawer(recording, threads, client, len(channels) if channels else 1)
    trusted = recording.ideal if ideal is None else ideal
    settings = replace(asked, threshold=asked.threshold or recording.threshold, ideal=trusted)
    notes = []
    if trusted and ideal is None:
        notes.append("an ideal sensor, as the file says; --no-ideal treats it as a real one")
    found = survey(recording, progress, threads, settings.effort.thinning)
    pictures = find_frames(recording, found, frames, notes)
    instants = schedule.instants(recording, pictures, found.t_first, found.t_last, notes)
    pictures = pictures if use_frames else None
    if channels:
        plans = _colour_plans(recording, channels, settings, pictures, notes, progress)
    else:
        plans = [Plan(recording, found, settings, pictures, notes)]
    return Reconstruction(recording, plans, instants, schedule.fps, notes, view, drawer, progress)


def check_options(
    *,
    fps: float | None,
    times: ArrayLike | str | None,
    trigger_edge: str | None,
    trigger_channel: int | None,
    start_us: int | None,
    end_us: int | None,
    method: str,
    degree: int | None,
    knot_spacing_us: float | None,
    p: float | None,
    corridor: bool,
    quality: str,
    threshold: float | tuple[float, float] | None,
    frames: VideoSource | None,
    use_frames: bool,
    bayer: str | None,
    raw: bool,
    view: bool,
) -> tuple[Schedule, Settings, tuple[int, ...] | None]:
    """Refuse what makes no sense for any recording. The last result is `bayer`'s channels."""
    schedule = Schedule.checked(fps, times, start_us, end_us).on(trigger_edge, trigger_channel)
    curves = Method.checked(method, degree, knot_spacing_us, p, corridor)
    effort = QUALITIES[check_choice("--quality", quality, tuple(QUALITIES))]
    given = None if threshold is None else check_threshold(threshold)
    channels = None if bayer is None else channels_of(bayer)
    if frames is not None and not use_frames:
        raise OptionError("--frames and --no-frames contradict each other; give only one of them")
    if view and raw:
        raise OptionError("--view needs pictures to show, and --raw gives none; drop one of them")
    return schedule, Settings(curves, effort, given, False, raw), channels


def _drawer(recording: Recording, threads: int, client: "Client | None", planes: int) -> Drawer:
    """A cluster is checked now, and not after the survey of a long file."""
    if client is None:
        return partial(draw_locally, threads=threads)
    from evrecon.cluster.fingerprints import Fingerprint
    from evrecon.cluster.tasks import Cluster
    from evrecon.reconstruction.spreading import draw_on_cluster

    if recording.path is None:
        raise OptionError(
            f"{recording.name}: are in memory, where workers cannot read them; save them to "
            "shared storage with evrecon.convert, and give that path"
        )
    cluster = Cluster(client, threads, [Fingerprint.of(recording.path)])
    return partial(draw_on_cluster, cluster=cluster, planes=planes)


def _colour_plans(
    recording: Recording,
    channels: tuple[int, ...],
    settings: Settings,
    pictures: FrameSource | None,
    notes: list[str],
    progress: Progress | None,
) -> list[Plan]:
    sites = split_sites(recording, channels)
    surveys = [survey(site, progress) for site in sites]
    for frames in (pictures, None):  # All four use the frames, or none does.
        plans = [
            Plan(site, found, settings, frames and replace(frames, part=site.of_frame), [])
            for site, found in zip(sites, surveys, strict=True)
        ]
        unguided = [plan for plan in plans if not plan.uses_frames]
        notes += [f"in one of four filter sites, {note}" for note in (unguided or plans)[0].notes]
        if len(unguided) in (0, len(plans)):
            break
    notes[:] = dict.fromkeys(notes)
    return plans
