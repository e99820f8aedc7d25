"""What an instant costs on demand: the first in a window, and another in the same window.

python scripts/benchmark_seek.py RECORDING...
"""

import sys
import time

import numpy as np

import evrecon


def seconds(video: evrecon.Reconstruction, t_us: int) -> float:
    began = time.perf_counter()
    video.at(t_us)
    return time.perf_counter() - began


def main() -> None:
    for path in sys.argv[1:]:
        recording = evrecon.open_events(path)
        for use_frames in (False, True)[: 1 + bool(len(recording.frame_times()))]:
            evrecon.reconstruct(recording, use_frames=use_frames)[0]  # Loads the kernels.
            video = evrecon.reconstruct(recording, use_frames=use_frames)
            t = int(video.times[len(video) // 5])
            first = seconds(video, t)
            other = np.median([seconds(video, t + 1000 * n) for n in (7, -5, 11, -9, 3)])
            print(
                f"{path}, {'with frames' if use_frames else 'events alone'}: first "
                f"{1000 * first:.0f} ms, another {1000 * other:.1f} ms ({other / first:.1%})"
            )


if __name__ == "__main__":
    main()
