import copy
from typing import NamedTuple

import numpy as np

from kinso3.base.workspace import Layout


class Space(NamedTuple):
    first: np.ndarray
    second: np.ndarray


def test_fields_are_aligned_apart_and_fenced():
    layout = Layout(Space, second=(2, 3), first=5)
    space = layout.of(0)
    assert (space.first.shape, space.second.shape, layout.bytes) == ((40,), (2, 24), 64 * 13)
    assert all(field.ctypes.data % 64 == 0 and not field.any() for field in space)
    assert layout.of(0) is space
    assert not np.shares_memory(layout.of(1).first, space.first)
    space.first[:], space.second[:] = 1, 2
    assert (space.first == 1).all()
    assert not layout.overrun()
    np.lib.stride_tricks.as_strided(space.first, (41,))[40] = 0
    assert layout.overrun() == {"first"}
    assert not copy.deepcopy(layout).of(0).first.any()
