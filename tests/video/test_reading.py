import pickle
import socket
import struct
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from evrecon import EvreconError, FormatError, Frame, write_video
from evrecon.video import open_video

RAMP = np.tile(np.arange(255, dtype=np.uint8), (33, 1))
NOISE = np.random.default_rng(0).integers(0, 256, (12, 32, 48), np.uint8)


def encode(path, frames, *, codec="ffv1", ms=None, rate=30, color_range=None, **options):
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, rate=rate)
        context = stream.codec_context
        context.width, context.height = frames[0].width, frames[0].height
        context.pix_fmt = frames[0].format.name
        base = context.time_base = Fraction(1, 1000 if ms else rate)
        if color_range:
            context.color_range = color_range
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = ms[index] if ms else index, base
            frame.color_range = color_range or 0
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def greys(images):
    return [av.VideoFrame.from_ndarray(image, "gray") for image in images]


def times(video):
    return [frame.t for frame in video]


def test_variable_rate_starts_at_zero(tmp_path):
    path = encode(tmp_path / "v.mkv", greys(NOISE[:4]), ms=[500, 510, 700, 733])
    video = open_video(path)
    assert times(video) == [0, 10_000, 200_000, 233_000]
    assert (video.count, video.timed, video.warnings) == (4, True, [])
    assert times(open_video(path, fps=1000)) == [0, 1000, 2000, 3000]


def test_a_steady_rate_is_not_rounded_to_milliseconds(tmp_path):
    video = open_video(encode(tmp_path / "v.mkv", greys(NOISE[:3])))
    assert times(video) == [0, 33_333, 66_667]


@pytest.mark.parametrize("bits", [8, 10, 16])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("family", ["gray", "yuv444p", "yuv420p"])
def test_depth_and_range(tmp_path, bits, full, family):
    black, white = (0, 2**bits - 1) if full else (16 << bits - 8, 235 << bits - 8)
    levels = np.rint(np.linspace(black, white, 1024))
    frame = av.VideoFrame(1024, 16, family + ("" if bits == 8 else f"{bits}le"))
    for index, plane in enumerate(frame.planes):
        rows = np.frombuffer(plane, "u1" if bits == 8 else "<u2").reshape(plane.height, -1)
        rows[:, : plane.width] = 1 << bits - 1 if index else levels
    ((_, image, _),) = open_video(encode(tmp_path / "v.mkv", [frame], color_range=1 + full))
    assert image.dtype == (np.uint8 if bits == 8 else np.uint16)
    assert image.ndim == (2 if family == "gray" else 3)
    row = image[0].reshape(1024, -1).T / np.iinfo(image.dtype).max
    error = np.abs(row - (levels - black) / (white - black)).max()
    assert error <= (1 / 255 if bits == 8 else 1 / 1023)


@pytest.mark.parametrize(
    ("matrix", "upright"),
    [
        ((0, 1, -1, 0), lambda image: np.rot90(image, -1)),
        ((0, -1, 1, 0), np.rot90),
        ((-1, 0, 0, -1), lambda image: image[::-1, ::-1]),
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, 1, 1, 0), np.transpose),
    ],
)
def test_rotation_and_mirroring(tmp_path, matrix, upright):
    path = encode(tmp_path / "v.mov", greys(NOISE[:2]), codec="png")
    content = bytearray(path.read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", content, content.rindex(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(content)
    video = open_video(path)
    assert video.size == upright(NOISE[0]).shape[::-1]
    assert np.array_equal(next(iter(video)).image, upright(NOISE[0]))


@pytest.mark.parametrize("name", ["v.mp4", "v.webm", "v.mkv", "v.gif", "v.npz", "pictures"])
def test_our_own_outputs_keep_times_and_size(tmp_path, name):
    instants = [10**15 + round(k * 1e6 / 700) for k in range(5)]
    write_video(tmp_path / name, [Frame(t, RAMP) for t in instants], fps=700)
    video = pickle.loads(pickle.dumps(open_video(tmp_path / name)))
    assert times(video) == times(video) == instants
    assert (video.size, video.count, video.notes, video.warnings) == ((255, 33), 5, [], [])
    image = next(iter(video)).image.reshape(33, 255, -1) * (255.0 if name == "v.npz" else 1.0)
    assert np.abs(image - RAMP[..., None]).max() <= 2.01


def test_uneven_times_that_a_video_lost_are_not_made_up(tmp_path):
    write_video(tmp_path / "v.mkv", [Frame(t, RAMP) for t in (0, 10, 500)])
    assert not open_video(tmp_path / "v.mkv").timed


@pytest.mark.parametrize(
    ("name", "how"), [("v.mkv", {}), ("v.mp4", {"codec": "png", "movflags": "faststart"})]
)
def test_a_cut_video_gives_its_frames_and_a_warning(tmp_path, name, how):
    path = encode(tmp_path / name, greys(NOISE), **how)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    video = open_video(path)
    assert 2 < len(times(video)) < len(NOISE)
    assert "cut short" in video.warnings[0]


def test_no_connection_is_ever_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        (tmp_path / "a.m3u8").write_text(playlist)
        (tmp_path / "b.mp4").write_text(f"ffconcat version 1.0\nfile '{url}'\n")
        for source in (url, tmp_path / "a.m3u8", tmp_path / "b.mp4"):
            with pytest.raises(FormatError):
                open_video(source)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def pictures(folder, names):
    for grey, name in enumerate(names):
        (folder / name).parent.mkdir(exist_ok=True)
        cv2.imwrite(str(folder / name), np.full((4, 6), grey, np.uint8))


@pytest.mark.parametrize(
    "names", [["f2.png", "f10.png", "F11.bmp"], ["0.05.png", "0.1.png", "0.15.png"]]
)
def test_natural_order(tmp_path, names):
    pictures(tmp_path, names)
    (tmp_path / "._f1.png").write_bytes(b"no picture")
    video = open_video(tmp_path)
    assert [frame.image[0, 0] for frame in video] == [0, 1, 2]
    assert not video.timed


@pytest.mark.parametrize(
    ("name", "text", "start"),
    [
        ("timestamps.txt", "1.000000000000000000\n1.250000000000000000\n", 10**6),
        ("timestamps.txt", "0 1.000000000000000\n1 1.250000000000000\n", 10**6),
        ("timestamps.txt", "1000000\n1250000\n", 10**6),
        ("timestamps.txt", "1500000000000000000\n1500000000250000000\n", 15 * 10**14),
        ("images.txt", "1.0 images/a1.png\n1.25 images/a2.png\n", 10**6),
    ],
)
def test_a_folders_own_times(tmp_path, name, text, start):
    pictures(tmp_path, ["images/a1.png", "images/a2.png"])
    (tmp_path / name).write_text(text)
    assert times(open_video(tmp_path)) == [start, start + 250_000]
    given = open_video(tmp_path / "images", timestamps=tmp_path / name)
    assert times(given) == [start, start + 250_000]
    assert times(open_video(tmp_path, fps=10)) == [0, 100_000]


def test_names_in_nanoseconds(tmp_path):
    pictures(tmp_path, [f"{t:019d}.png" for t in (5_000, 9_000)])
    assert times(open_video(tmp_path)) == [5, 9]


def test_a_deep_colour_picture(tmp_path):
    rgb = np.random.default_rng(0).integers(0, 65536, (4, 6, 3), np.uint16)
    cv2.imwrite(str(tmp_path / "a.png"), rgb[..., ::-1])
    ((_, image, _),) = open_video(tmp_path / "a.png")
    assert np.array_equal(image, rgb)


def test_arrays_in_files(tmp_path):
    np.save(tmp_path / "images.npy", NOISE[..., None])
    np.save(tmp_path / "images_ts.npy", np.arange(12)[:, None] / 8)
    assert times(open_video(tmp_path))[:2] == [0, 125_000]
    assert np.array_equal([frame.image for frame in open_video(tmp_path / "images.npy")], NOISE)
    write_video(tmp_path / "raw.npz", -NOISE.astype(float), raw=True)
    assert open_video(tmp_path / "raw.npz").raw


def test_an_iterator_serves_one_pass():
    video = open_video(iter(NOISE[:2]), timestamps=[3, 8])
    assert video.count is None and times(video) == [3, 8]
    with pytest.raises(EvreconError, match="used up"):
        times(video)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (NOISE[0], {}, "shape"),
        (NOISE.astype(int), {}, "int64"),
        ([NOISE[0], NOISE[1, :8]], {}, "one size"),
        ([np.full((2, 2), np.nan)], {}, "NaN"),
        ([Frame(5, RAMP), Frame(5, RAMP)], {}, "rising"),
        ([], {}, "no frames"),
        (NOISE, {"timestamps": [1, 2]}, "12 frames"),
        (NOISE[:2], {"timestamps": [0.1, 0.2]}, "integer"),
        (NOISE, {"fps": float("nan")}, "fps is"),
        (5, {}, "int"),
    ],
)
def test_bad_frames_are_refused(source, options, message):
    with pytest.raises(EvreconError, match=message):
        times(open_video(source, **options))


@pytest.mark.parametrize("name", ["a.mp4", "a.txt", "a.png", "a.npz"])
@pytest.mark.parametrize("content", [b"", b"0.1 2 3 1\n" * 999, b"PK\3\4", b"\x93NUMPY\1"])
def test_other_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FormatError, match=name):
        open_video(tmp_path / name)
