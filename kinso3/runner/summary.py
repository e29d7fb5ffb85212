"""A few lines about a result, or about a run that has not started."""

from collections.abc import Iterable

from kinso3.base.memory import free_memory
from kinso3.base.text import in_bytes
from kinso3.case.sections import save_times
from kinso3.results.description import grid_text, model_line, rows_of
from kinso3.results.result import Result
from kinso3.runner.resources import needs_of
from kinso3.runner.scales import Plan

_INDENT = 12


def _lines(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(name.ljust(_INDENT) + text.replace("\n", "\n" + " " * _INDENT) for name, text in rows)


def of_result(result: Result) -> str:
    return _lines(rows_of(result))


def of_plan(plan: Plan, ranks: int) -> str:
    case, needs = plan.case, needs_of(plan)
    memory = f"{in_bytes(needs.memory + needs.writer_memory)}"
    if ranks > 1:
        memory = f"{in_bytes(needs.memory)} on each of {ranks} ranks, {in_bytes(needs.writer_memory)} more on the first"
    rows = {
        "model": model_line(plan.scale, case.model._plain()),
        "resolution": _resolution(plan),
        "saves": f"{len(save_times(case.time))} times, to t = {case.time.end:g}",
        "memory": f"{memory} ({in_bytes(free_memory())} is free here)",
        "disk": f"{in_bytes(needs.disk)} at the peak: result {in_bytes(needs.result)}, "
        f"checkpoint {in_bytes(needs.checkpoint)}",
    }
    return _lines(rows.items())


def _resolution(plan: Plan) -> str:
    grid = plan.case.grid
    return f"{grid_text(grid.points)} points" + (f", degree {grid.degree}" if plan.scale == "kinetic" else "")
