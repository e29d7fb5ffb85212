"""The processes that share a run: one, or the ranks of an MPI job."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn, TypeVar

import numpy as np

from kinso3.base import threads
from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError, RunError

T = TypeVar("T")

# What MPICH and Intel MPI, Open MPI, MVAPICH and srun tell the processes that they start.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
# Seconds that a failed rank waits for the others to fail too; rank 0 may be closing the result.
_PATIENCE = 5.0
_alone = False


@dataclass(frozen=True)
class World:
    """Every method is collective. ``communicator`` is mpi4py's, or None for one process."""

    rank: int = 0
    size: int = 1
    communicator: Any = None
    ranks_on_machine: int = 1

    def everyone(self, value: T) -> list[T]:
        """Each rank's value, in the order of the ranks."""
        return [value] if self.size == 1 else list(self.communicator.allgather(value))

    def _stacked(self, values: Floats | float) -> Floats:
        own = np.array(values, dtype=np.float64)
        stacked = np.empty((self.size, *own.shape))
        self.communicator.Allgather(own.ravel(), stacked)
        return stacked

    def largest(self, value: float) -> float:
        """The maximum over the ranks. NaN wins, which MPI's own maximum does not promise."""
        return value if self.size == 1 else float(self._stacked(value).max())

    def total(self, values: Floats) -> Floats:
        """The sum over the ranks, with the same bits on each."""
        return values if self.size == 1 else np.asarray(self._stacked(values).sum(axis=0))

    def together(self, action: Callable[[], T]) -> T:
        """Do something that has no communication in it. If it fails on any rank, it fails on all."""
        if self.size == 1:
            return action()
        outcome, failure = [], None
        try:
            outcome.append(action())
        except (InputError, RunError) as error:
            failure = error
        for each in self.everyone(failure):
            if each is not None:
                raise each
        return outcome[0]

    def on_first(self, action: Callable[[], object]) -> None:
        """Do something on rank 0 alone. If it fails, it fails on all."""
        self.together(action if self.rank == 0 else lambda: None)


def launched() -> tuple[int, int]:
    """This process's rank and the number of processes, as the launcher's environment gives them."""
    for size, rank in zip(_SIZES, _RANKS, strict=True):
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def world() -> World:
    """The processes that were started together. MPI is loaded only when there are several."""
    if _alone or (launched()[1] == 1 and "mpi4py.MPI" not in sys.modules):
        return World()
    return _mpi_world()


@contextmanager
def alone() -> Iterator[None]:
    """Inside the block this process runs whole cases by itself, whatever launched it."""
    global _alone
    before, _alone = _alone, True
    try:
        yield
    finally:
        _alone = before


@cache
def _mpi_world() -> World:
    expected = launched()[1]
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{expected} processes were started, but mpi4py cannot be loaded ({str(error).splitlines()[0]}), so "
            "each would run the whole case; install it with `pip install mpi4py`, or run without mpiexec"
        ) from None
    communicator = MPI.COMM_WORLD
    if communicator.size == 1:
        if expected > 1:
            raise InputError(
                f"{expected} processes were started, but MPI sees one: the launcher belongs to another MPI "
                "than mpi4py does; use that library's mpiexec"
            )
        return World()
    communicator = communicator.Dup()
    machine = communicator.Split_type(MPI.COMM_TYPE_SHARED)
    # A rank may be bound to cores of its own, or share all of them with its neighbours.
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(threads.cores()))
    sharing = sum(bool(own & other) for other in machine.allgather(own))
    threads.set_default(len(own) // sharing)
    _abort_on_uncaught_error(communicator)
    return World(communicator.rank, communicator.size, communicator, machine.size)


def _abort_on_uncaught_error(communicator: Any) -> None:
    """Otherwise a script that fails on one rank leaves the others waiting for it for ever."""
    report = sys.excepthook

    def hook(*error: Any) -> None:
        report(*error)
        sys.stderr.flush()
        communicator.Abort(1)

    sys.excepthook = hook


def fail(message: str, status: int) -> NoReturn:
    """End the whole job with a message, which is printed once if every rank has the same trouble."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        meeting, deadline = mpi.COMM_WORLD.Ibarrier(), time.monotonic() + _PATIENCE
        while not meeting.Test():
            if time.monotonic() > deadline:  # The others are at work, or waiting for this rank.
                print(f"{message} (on rank {mpi.COMM_WORLD.rank})", file=sys.stderr, flush=True)
                mpi.COMM_WORLD.Abort(status)
            time.sleep(0.01)
    if launched()[0] == 0:
        print(message, file=sys.stderr, flush=True)
    elif mpi is None:
        time.sleep(1)  # A launcher may kill rank 0, before it has spoken, once another has left.
    raise SystemExit(status)
