import numpy as np
import pytest

import evrecon
from evrecon.video import open_video


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_tag_that_is_not_utf8_does_not_stop_a_video(tmp_path, suffix):
    path = tmp_path / f"clip.{suffix}"
    evrecon.write_video(path, np.zeros((3, 16, 16), np.uint8), fps=25)
    content = path.read_bytes()
    assert b'"format"' in content
    path.write_bytes(content.replace(b'"format"', b'"f\xf6rm\xe4t"'))
    assert len(list(open_video(path))) == 3
