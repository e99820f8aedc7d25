"""Overwriting a folder of PNGs replaces an earlier result of its kind, and nothing else."""

import numpy as np
import pytest

from evrecon import OutputError, write_video
from evrecon.video import check_video_output

PICTURES = np.zeros((3, 2, 2), np.uint8)


@pytest.mark.parametrize("kalibr", [False, True])
def test_numbered_pictures_of_someone_else_are_kept(tmp_path, kalibr):
    (tmp_path / "0001.png").write_text("mine")
    with pytest.raises(OutputError, match=r"holds other files.*0001"):
        write_video(tmp_path, PICTURES, overwrite=True, kalibr=kalibr)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("kalibr", [False, True])
def test_only_a_result_of_the_same_kind_is_replaced_and_that_is_told_early(tmp_path, kalibr):
    write_video(tmp_path, PICTURES, kalibr=kalibr)
    write_video(tmp_path, PICTURES[:2], overwrite=True, kalibr=kalibr)
    assert len(list(tmp_path.glob("*.png"))) == 2
    with pytest.raises(OutputError, match="holds other files"):
        check_video_output(tmp_path, overwrite=True, kalibr=not kalibr)
