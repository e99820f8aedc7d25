"""Large working arrays."""

import numpy as np
import pytest

from evrecon.memory import zeros


@pytest.mark.parametrize("shape", [(3, 5), (0, 4), (40, 300, 400)])
def test_arrays_are_cleared_writable_and_apart(shape):
    first, second = zeros(shape, np.uint16), zeros(shape, np.uint16)
    first += 7
    assert (first.shape, first.dtype, first.flags.c_contiguous) == (shape, np.uint16, True)
    assert not second.any()


def test_a_view_keeps_its_memory():
    view = zeros((40, 300, 400))[-1]
    view += 1
    zeros((40, 300, 400)).fill(2)
    assert view.sum() == 300 * 400


def test_no_room_is_a_memory_error():
    with pytest.raises(MemoryError):
        zeros((1 << 30, 1 << 30))
