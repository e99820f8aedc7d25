import pickle

import numpy as np

from evrecon.memory import Recycler
from evrecon.parallel import Workers

SHAPE = 300, 1000


def test_a_block_is_used_again_only_when_its_last_view_is_gone():
    memory = Recycler()
    first = memory.empty(SHAPE)
    address, view = first.ctypes.data, first[5:].swapaxes(0, 1)[::2]
    del first
    second = memory.empty(SHAPE)
    assert not np.shares_memory(second, view)
    view.fill(7)
    del view
    third = memory.empty((290, 1000), np.int32)
    assert third.ctypes.data == address


def test_zeros_clear_a_used_block():
    with Workers(2) as workers:
        for shape in SHAPE, (7, *SHAPE):
            workers.memory.empty(shape).fill(5)
            assert not workers.zeros(shape).any()


def test_a_much_larger_block_is_not_spent_on_a_small_array():
    memory = Recycler()
    address = memory.empty((10, *SHAPE)).ctypes.data
    assert memory.empty(SHAPE).ctypes.data != address


def test_an_array_outlives_its_recycler_and_pickles():
    array = Recycler().empty(SHAPE)
    array.fill(3)
    assert (pickle.loads(pickle.dumps(array)) == 3).all()
