"""Files of every format, built from the specifications without any of evrecon's code."""

import struct
from itertools import groupby
from typing import NamedTuple

import lz4.frame
import numpy as np
import zstandard

WIDTH, HEIGHT = 70, 50
EPOCH = 1_700_000_000_000_001


class Case(NamedTuple):
    """One way to store a scene, for the tests that every reader must pass.

    format : what `Recording.format` must be
    build : from a scene of `make_scene` to the file's bytes, or to {name: bytes} for a folder
    start : the scene's first time; where a format's clock wraps, the scene spans the wrap
    frames, triggers : whether the scene's frames and triggers are stored
    survives_cuts : False if a cut file is refused as damaged
    options : fields of `ReadOptions`, such as {"size": (WIDTH, HEIGHT)} if the file has no size
    keeps_order : False if `build` sorts the events by time, or cannot store a step back
    guesses : True if the reader leaves notes on a sound file
    exposures : False if the frames' exposures are not stored
    """

    format: str
    build: object
    start: int = EPOCH
    frames: bool = False
    triggers: bool = False
    survives_cuts: bool = True
    options: dict | None = None
    keeps_order: bool = True
    guesses: bool = False
    exposures: bool = True


def make_scene(count=3000, *, seed=0, start=1000, span=60_000):
    """Arrays in the npz layout. Events come in bursts along a row, so that times tie."""
    rng = np.random.default_rng(seed)
    burst = np.sort(rng.integers(0, count // 3 + 1, count))
    bursts = count // 3 + 1
    step = np.arange(count) - np.searchsorted(burst, burst)
    frame_t = start + np.arange(1, 21) * (span // 21)
    return {
        "t": (start + np.sort(rng.integers(0, span, bursts)))[burst],
        "x": ((rng.integers(0, WIDTH, bursts)[burst] + 5 * step) % WIDTH).astype(np.uint16),
        "y": rng.integers(0, HEIGHT, bursts)[burst].astype(np.uint16),
        "p": rng.choice([-1, 1], bursts)[burst].astype(np.int8),
        "width": WIDTH,
        "height": HEIGHT,
        "frames": rng.integers(0, 4, (20, HEIGHT, WIDTH), np.uint8) * np.uint8(80),
        "frame_t": frame_t,
        "frame_exposure_us": 2 * np.arange(1, 21),
        "trigger_t": frame_t[:6] + 7,
        "trigger_channel": np.array([0, 0, 1, 1, 0, 1], np.uint8),
        "trigger_rising": np.array([1, 0, 1, 0, 0, 1], bool),
    }


def rows(events):
    """Events, or a mapping of their columns, as a list of (t, x, y, p)."""
    columns = events if isinstance(events, dict) else vars(events)
    return list(zip(*(np.asarray(columns[name]).tolist() for name in "txyp"), strict=True))


def read_rows(packets):
    return [row for packet in packets for row in rows(packet)]


def trigger_rows(scene):
    columns = (scene[f"trigger_{name}"].tolist() for name in ("t", "channel", "rising"))
    return list(zip(*columns, strict=True))


def _in_time_order(scene):
    return sorted(rows(scene) + trigger_rows(scene), key=lambda row: row[0])


def dat(scene, version=2):
    x_bits, y_bits = {1: (9, 8), 2: (14, 14)}[version]
    head = f"% Data file containing CD events.\n% Version {version}\n"
    head += f"% Height {scene['height']}\n% Width {scene['width']}\n"
    body = (
        struct.pack("<II", t % 2**32, x | y << x_bits | (p > 0) << (x_bits + y_bits))
        for t, x, y, p in rows(scene)
    )
    return head.encode() + b"\x0c\x08" + b"".join(body)


def raw_header(encoding, scene):
    return f"% format {encoding};height={scene['height']};width={scene['width']}\n% end\n".encode()


def evt2(scene):
    words = []
    for high, group in groupby(_in_time_order(scene), lambda row: row[0] >> 6):
        words += [8 << 28 | high % 2**28, 0xE << 28 | 77]
        for t, *rest in group:
            if len(rest) == 2:
                words.append(0xA << 28 | t % 64 << 22 | rest[0] << 8 | rest[1])
            else:
                words.append((rest[2] > 0) << 28 | t % 64 << 22 | rest[0] << 11 | rest[1])
    return raw_header("EVT2", scene) + np.array(words, "<u4").tobytes()


def _evt3_row(xs, on):
    if len(xs) == 1 or xs != sorted(set(xs)) or xs[-1] - xs[0] >= 32:
        return [0x2000 | on << 11 | x for x in xs]
    mask = sum(1 << x - xs[0] for x in xs)
    vectors = [0x4000 | mask & 0xFFF, 0x5000 | mask >> 12 & 0xFF, 0x4000 | mask >> 20]
    return [0x3000 | on << 11 | xs[0], *vectors]


def evt3(scene):
    words, high = [], 0
    for t, group in groupby(_in_time_order(scene), lambda row: row[0]):
        words += [0x8000 | h % 4096 for h in range(high, t >> 12, 500)]
        high = t >> 12
        words += [0x8000 | high % 4096, 0x6000 | t % 4096, 0xE123]
        for key, run in groupby(group, lambda row: row[2:]):
            if len(key) == 1:
                words += [0xA000 | channel << 8 | rising for _, channel, rising in run]
            else:
                words += [0x0800 | key[0], *_evt3_row([row[1] for row in run], key[1] > 0)]
    return raw_header("EVT3", scene) + np.array(words, "<u2").tobytes()


def text(scene):
    lines = (
        f"{t // 10**6}.{t % 10**6:06d}000 {x} {y} {int(p > 0)}\n" for t, x, y, p in rows(scene)
    )
    return f"{scene['width']} {scene['height']}\n{''.join(lines)}".encode()


def _table(fields):
    """A FlatBuffers table and where it starts. A field is packed bytes, or (count, content)."""
    inline, slots, vectors = bytearray(4), [], []
    for field in fields:
        slots.append(0 if field is None else len(inline))
        if isinstance(field, tuple):
            vectors.append((len(inline), field))
            field = bytes(4)
        inline += field or b""
    vtable = struct.pack(f"<{len(slots) + 2}H", 4 + 2 * len(slots), len(inline), *slots)
    struct.pack_into("<i", inline, 0, len(vtable))
    for position, (count, content) in vectors:
        struct.pack_into("<I", inline, position, len(inline) - position)
        inline += struct.pack("<I", count) + content
    return vtable + inline, len(vtable)


def _buffer(tag, fields):
    table, start = _table(fields)
    return struct.pack("<II4s", 8 + len(table), 8 + start, tag) + table


def event_buffer(events):
    body = b"".join(struct.pack("<qhh?3x", t, x, y, p > 0) for t, x, y, p in events)
    return _buffer(b"EVTS", [(len(events), body)])


def frame_buffer(t, exposure, image, code=0):
    times = [struct.pack("<q", value) for value in (t - exposure // 2, t + exposure // 2)]
    shape = [struct.pack("<h", side) for side in image.shape[1::-1]]
    pixels = (image.nbytes, image.tobytes())
    fields = [times[0], None, None, *times, bytes([code]), *shape, None, None, pixels]
    return _buffer(b"FRME", fields)


def trigger_buffer(t, kind):
    table, start = _table([struct.pack("<q", t), bytes([kind])])
    return _buffer(b"TRIG", [(1, struct.pack("<I", 4 + start) + table)])


def aedat4_file(streams, packets, compression=0, *, finished=True):
    """From streams of (tag, source) and packets of (stream, buffer)."""
    xml = "".join(
        f'<node name="{number}"><attr key="typeIdentifier">{tag}</attr><node name="info">'
        f'<attr key="sizeX">{WIDTH}</attr><attr key="sizeY">{HEIGHT}</attr>'
        f'<attr key="source">{source}</attr></node></node>'
        for number, (tag, source) in enumerate(streams)
    )
    xml = f'<dv version="2.0"><node name="outInfo">{xml}</node></dv>'.encode()
    pack = {0: bytes, 1: lz4.frame.compress, 3: zstandard.compress}[compression]
    stored = [(stream, pack(buffer)) for stream, buffer in packets]
    body = b"".join(struct.pack("<ii", stream, len(data)) + data for stream, data in stored)

    def head(table):
        fields = [struct.pack("<i", compression), struct.pack("<q", table), (len(xml), xml)]
        return b"#!AER-DAT4.0\r\n" + _buffer(b"IOHE", fields)

    return head(len(head(0)) + len(body)) + body + b"a table" if finished else head(-1) + body


def aedat4(scene, compression=0):
    events = rows(scene)
    batches = [events[i : i + 90] for i in range(0, len(events), 90)]
    timed = [(batch[-1][0], 2, event_buffer(batch)) for batch in batches]
    frames = zip(scene["frame_t"], scene["frame_exposure_us"], scene["frames"], strict=True)
    timed += [(frame[0], 0, frame_buffer(*frame)) for frame in frames]
    for t, channel, rising in trigger_rows(scene):
        timed += [(t, 3, trigger_buffer(t, 2 + 3 * channel - rising)), (t, 3, trigger_buffer(t, 8))]
        timed += [(t, 1, _buffer(b"IMUS", []))]
    # The streams are interleaved by time, but each keeps its own order.
    queues = {n: iter([buffer for _, stream, buffer in timed if stream == n]) for n in range(4)}
    packets = [(stream, next(queues[stream])) for _, stream, _ in sorted(timed)]
    streams = [(tag, "camera") for tag in ("FRME", "IMUS", "EVTS", "TRIG")]
    return aedat4_file(streams, packets, compression)
