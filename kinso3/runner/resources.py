"""What a run will need of memory and disk, and whether the machine has it."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from kinso3.base.errors import InputError
from kinso3.base.memory import free_memory
from kinso3.base.text import in_bytes
from kinso3.case.sections import save_times
from kinso3.runner.scales import Plan

# The interpreter, the libraries and the compiler.
_BASE_MEMORY = 250_000_000
# Taking Λ from J needs about this many numbers a point, on the rank that writes.
_SAVE_WORK = 60


@dataclass(frozen=True)
class Needs:
    """In bytes."""

    memory: int  # on each rank
    writer_memory: int  # more, on the one rank that gathers the fields
    result: int
    checkpoint: int

    @property
    def disk(self) -> int:
        """At the peak: a checkpoint or a result is written whole before the one that it replaces goes."""
        return self.result + self.checkpoint + max(self.result, self.checkpoint)


def needs_of(plan: Plan) -> Needs:
    case, footprint = plan.case, plan.footprint
    saves, points = len(save_times(case.time)), math.prod(case.grid.points)
    result = saves * 19 * 8 * points + {"none": 0, "final": 1, "all": saves}[plan.kept] * footprint.microstate
    checkpoint = footprint.checkpoint if math.isfinite(case.output.checkpoint_seconds) else 0
    return Needs(footprint.memory + _BASE_MEMORY, _SAVE_WORK * 8 * points, result + 50_000, checkpoint)


def check_memory(plan: Plan, ranks_on_machine: int, result_in_memory: bool) -> None:
    needs, free = needs_of(plan), free_memory()
    wanted = needs.memory * ranks_on_machine + needs.writer_memory + result_in_memory * needs.result
    if wanted > free:
        remedy = {
            "kinetic": "grid.points or grid.degree, or use more machines",
            "particles": "particles.count",
        }
        advice = f"lower {remedy.get(plan.scale, 'grid.points')}"
        if result_in_memory and needs.result > needs.memory:
            advice = "write the result to a file with output=, or raise time.save_every"
        raise InputError(f"the run needs {in_bytes(wanted)} of memory and {in_bytes(free)} is free; {advice}")


def check_disk(plan: Plan, folder: Path, reused: int) -> None:
    """``reused`` is the room that this run's earlier files hold."""
    wanted, free = needs_of(plan).disk, shutil.disk_usage(folder).free + reused
    if wanted > free:
        raise InputError(
            f"the run needs {in_bytes(wanted)} of disk and {in_bytes(free)} is free in {folder}; raise "
            "time.save_every, keep less with output.distribution, set output.checkpoint_seconds = inf, "
            "or write elsewhere"
        )
