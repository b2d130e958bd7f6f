import numpy as np

from sigma_gnn.support.recycling import recycled_array

SHAPE = (1_234_567, 3)


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    first = recycled_array(SHAPE, np.float32)
    address, view = first.ctypes.data, first[5:].view(np.uint8)[:, 1]
    del first
    second = recycled_array(SHAPE, np.float32)
    assert not np.shares_memory(second, view)
    del view
    later = [recycled_array(SHAPE, np.int32) for _ in range(6)]
    assert address in [each.ctypes.data for each in later]
    assert all(each.shape == SHAPE and each.flags.writeable for each in later)
