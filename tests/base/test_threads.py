"""The pool does every item once, and passes failures on."""

import numpy as np
import pytest

import kinso3
from kinso3.base import threads


@pytest.mark.parametrize("share", [threads.spread, threads.deal])
@pytest.mark.parametrize("items", [1, 2, 7, 1000])
def test_every_item_is_done_once(share, items):
    with threads.limited(3):
        pieces = share(lambda worker, start, stop: (worker, range(start, stop)), items, 1e9)
    assert sorted(item for _, piece in pieces for item in piece) == list(range(items))
    assert len(pieces) >= min(3, items)
    assert {worker for worker, _ in pieces} <= {0, 1, 2}


@pytest.mark.parametrize("share", [threads.spread, threads.deal])
def test_a_failure_in_any_piece_reaches_the_caller(share):
    with threads.limited(3), pytest.raises(IndexError):
        share(lambda _, start, stop: np.zeros(99)[stop - 1], 100, 1e9)


def test_the_environment_sets_the_count(monkeypatch):
    monkeypatch.setenv("KINSO3_THREADS", "5")
    assert threads.count() == 5
    monkeypatch.setenv("KINSO3_THREADS", "many")
    with pytest.raises(kinso3.InputError, match="KINSO3_THREADS"):
        threads.count()
