"""ROS bags, built from the specifications without any of evrecon's code.

A message here is (topic, type, time in µs, fields). A field is (struct code, value), where the
codes "s" and "b" stand for a string and for counted bytes.
"""

import bz2
import sqlite3
import struct
import zlib
from contextlib import closing
from functools import partial

import lz4.frame
import zstandard

from tests.formats import builders
from tests.formats.builders import HEIGHT, WIDTH, Case, rows, trigger_rows

PER_MESSAGE = 40
PACKET = "event_camera_msgs/EventPacket"
PACKERS = {
    "none": bytes,
    "bz2": bz2.compress,
    "lz4": lz4.frame.compress,
    "zstd": zstandard.compress,
}


def counted(data, code="I"):
    return struct.pack(f"<{code}", len(data)) + data


def serialise(fields, cdr):
    out = bytearray()
    for code, value in fields if cdr else [("I", 0), *fields]:
        if cdr:
            out += bytes(-len(out) % (4 if code in "sb" else struct.calcsize(code)))
        if code == "s":
            out += counted(value.encode() + b"\0" * cdr)
        else:
            out += counted(value) if code == "b" else struct.pack(f"<{code}", value)
    return b"\0\1\0\0" * cdr + bytes(out)


def stamp(t):
    return [("I", t // 10**6), ("I", t % 10**6 * 1000)]


def head(t, size=(WIDTH, HEIGHT)):
    return [*stamp(t), ("s", "cam"), ("I", size[1]), ("I", size[0])]


def array(topic, events, t, size=(WIDTH, HEIGHT), kind="dvs_msgs/EventArray"):
    fields = [*head(t, size), ("I", len(events))]
    for time, x, y, p in events:
        fields += [("H", x), ("H", y), *stamp(time), ("B", p > 0)]
    return topic, kind, t, fields


def packet(topic, encoding, data, t, base_us=0, number=0):
    rest = [("Q", number), ("Q", base_us * 1000), ("s", encoding), ("B", 0), ("b", data)]
    return topic, PACKET, t, head(t) + rest


def image(topic, pixels, t, encoding="mono8", padding=0, logged=None):
    data = b"".join(row.tobytes() + bytes(padding) for row in pixels)
    rest = [("s", encoding), ("B", pixels.dtype.byteorder == ">"), ("I", len(data) // len(pixels))]
    fields = [*head(t, pixels.shape[1::-1]), *rest, ("b", data)]
    return topic, "sensor_msgs/Image", logged or t, fields


def mono(events, base):
    words = [(p > 0) << 63 | y << 48 | x << 32 | (t - base) * 1000 for t, x, y, p in events]
    return struct.pack(f"<{len(words)}Q", *words)


def libcaer(events, base):
    return b"".join(
        struct.pack("<II", x << 17 | y << 2 | (p > 0) << 1 | 1, (t - base) % 2**31)
        for t, x, y, p in events
    )


def libcaer_cmp(events, base):
    words = []
    for t, x, y, p in events:
        high, low = divmod(t - base, 4096)
        words += [high, 0x1000 | low, 0x2000 | x]
        on = (p > 0) << 11
        words += [0x4000 | on | y - y % 8, 0x5000 | 1 << y % 8] if x % 2 else [0x3000 | on | y]
    return struct.pack(f"<{len(words)}H", *words)


def messages(scene, encoding="array", frames=False):
    events, start = rows(scene), int(scene["frame_t"][0])
    if encoding == "evt3":
        words = builders.evt3(scene).partition(b"% end\n")[2]
        pieces = [words[i : i + 250] for i in range(0, len(words) or 1, 250)]
        return [packet("/cam/events", "evt3", x, start + i, 0, i) for i, x in enumerate(pieces)]
    out = []
    for i in range(0, len(events) or 1, PER_MESSAGE):
        some = events[i : i + PER_MESSAGE]
        t = min((event[0] for event in some), default=start)
        logged = some[0][0] if some else t
        logged = max(logged, out[-1][2]) if out else logged
        if encoding == "array":
            out.append(array("/cam/events", some, logged))
        else:
            base = t - 5000
            data = {"mono": mono, "libcaer": libcaer, "libcaer_cmp": libcaer_cmp}[encoding]
            out.append(packet("/cam/events", encoding, data(some, base), logged, base, len(out)))
    if encoding == "mono":
        for t, channel, rising in trigger_rows(scene):
            data = mono([(t, 0, channel, rising)], t - 9)
            out.append(packet("/cam/trigger", "trigger", data, t, t - 9))
    if frames:
        pictures = zip(scene["frames"], scene["frame_t"].tolist(), strict=True)
        out += [image("/cam/image_raw", pixels, t) for pixels, t in pictures]
    return sorted(out, key=lambda message: message[2])


def _kinds(items):
    """For each topic, its number and its type."""
    kinds = {topic: kind for topic, kind, _, _ in items}
    return {topic: (number, kind) for number, (topic, kind) in enumerate(kinds.items(), 1)}


def _pairs(**fields):
    return b"".join(counted(name.encode() + b"=" + value) for name, value in fields.items())


def _record(op, data, **fields):
    return counted(_pairs(op=bytes([op]), **fields)) + counted(data)


def ros1(items, compression="none", closed=True):
    """If not `closed`, as a recorder that was killed leaves it: no index, and an open chunk."""
    u32, kinds = struct.Struct("<I").pack, _kinds(items)
    index = b"".join(
        _record(7, _pairs(type=kind.encode()), conn=u32(number), topic=topic.encode())
        for topic, (number, kind) in kinds.items()
    )
    body = b""
    for i in range(0, len(items), 7):
        block = index * (i == 0)
        for topic, _, t, fields in items[i : i + 7]:
            time = u32(t // 10**6) + u32(t % 10**6 * 1000)
            block += _record(2, serialise(fields, False), conn=u32(kinds[topic][0]), time=time)
        chunk, packed = partial(_record, 5, compression=compression.encode()), PACKERS[compression]
        if closed or i + 7 < len(items):
            body += chunk(packed(block), size=u32(len(block)))
        else:
            body += chunk(b"", size=u32(0)) + packed(block)

    def top(position):
        fields = {"index_pos": struct.pack("<Q", position), "conn_count": u32(len(kinds))}
        return b"#ROSBAG V2.0\n" + _record(3, b" " * 20, **fields)

    return top(len(top(0) + body)) + body + index if closed else top(0) + body


def _typed(op, data):
    return bytes([op]) + counted(data, "Q")


def mcap(items, compression=None, cdr=True):
    """With no `compression`, there are neither chunks nor a summary."""
    kinds, summary, magic = _kinds(items), b"", b"\x89MCAP0\r\n"
    for topic, (number, kind) in kinds.items():
        name = kind.replace("/", "/msg/") if cdr else kind
        summary += _typed(3, struct.pack("<H", number) + counted(name.encode()) + bytes(8))
        names = counted(topic.encode()) + counted(b"cdr" if cdr else b"ros1")
        summary += _typed(4, struct.pack("<HH", number, number) + names + bytes(4))
    out = magic + _typed(1, bytes(8))
    for i in range(0, len(items), 7):
        block = summary * (i == 0)
        for topic, _, t, fields in items[i : i + 7]:
            times = struct.pack("<HIQQ", kinds[topic][0], 0, t * 1000, t * 1000)
            block += _typed(5, times + serialise(fields, cdr))
        if compression:
            sizes = struct.pack("<16xQI", len(block), zlib.crc32(block))
            packed = counted(PACKERS[compression](block), "Q")
            block = _typed(6, sizes + counted(compression.encode()) + packed)
        out += block
    out += _typed(15, bytes(4))
    footer = _typed(2, struct.pack("<Q12x", len(out) if compression else 0))
    return out + summary * bool(compression) + footer + magic


def db3(items, pack=bytes):
    kinds = _kinds(items)
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data BLOB);"
        )
        for topic, (number, kind) in kinds.items():
            row = number, topic, kind.replace("/", "/msg/")
            database.execute("INSERT INTO topics VALUES (?, ?, ?)", row)
        for topic, _, t, fields in items:
            row = kinds[topic][0], t * 1000, pack(serialise(fields, True))
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)
        database.commit()
        return database.serialize()


def folder(parts):
    listing = "".join(f"    - {name}\n" for name in parts)
    text = f"rosbag2_bagfile_information:\n  relative_file_paths:\n{listing}  version: 5\n"
    return {"metadata.yaml": text.encode(), **parts}


def _split(items):
    """The long part comes last, so that a cut in it leaves a start of the recording."""
    first = {"b_9.db3.zstd": zstandard.compress(db3(items[:5]))}
    return folder(first | {"b_10.mcap": mcap(items[5:])})


def _case(name, container, encoding, frames=False, **more):
    def build(scene):
        return container(messages(scene, encoding, frames))

    triggers = encoding in ("mono", "evt3")
    return Case(name, build, frames=frames, triggers=triggers, exposures=False, **more)


_EVT3 = {"start": 3 * 2**24 - 30_000, "keeps_order": False}
CASES = {
    "ros1-dvs": _case("ros1", ros1, "array", frames=True),
    "ros1-bz2-mono": _case("ros1", partial(ros1, compression="bz2"), "mono"),
    "ros1-lz4-evt3": _case("ros1", partial(ros1, compression="lz4"), "evt3", **_EVT3),
    "mcap-zstd-cmp": _case("mcap", partial(mcap, compression="zstd"), "libcaer_cmp", frames=True),
    "db3-dvs": _case("ros2", db3, "array", frames=True),
    "ros2-split-libcaer": _case("ros2", _split, "libcaer"),
}
