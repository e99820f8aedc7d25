"""dv-processing's NetworkWriter on loopback: sends half of a recording, and waits to be ended."""

import socket
import sys
import time

import dv_processing as dv
import numpy as np


def serve(path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arrays = np.load(path)
    stream = dv.io.Stream.EventStream(0, "events", "test", (arrays["width"], arrays["height"]))
    writer = dv.io.NetworkWriter("127.0.0.1", port, stream)
    print(port, flush=True)
    while not writer.getClientCount():
        time.sleep(0.01)
    rows = list(zip(*(arrays[name].tolist() for name in "txyp"), strict=True))
    rows = rows[: len(rows) // 2]
    for start in range(0, len(rows), 500):
        store = dv.EventStore()
        for t, x, y, p in rows[start : start + 500]:
            store.push_back(t, x, y, p > 0)
        writer.writeEvents(store)
    sys.stdin.read()


if __name__ == "__main__":
    serve(sys.argv[1])
