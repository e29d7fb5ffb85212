"""A few lines about a result, or about a run that has not started."""

import numpy as np

from kinso3.base.memory import free_memory
from kinso3.base.text import in_bytes
from kinso3.case.sections import save_times
from kinso3.results.result import Result
from kinso3.runner.resources import needs_of
from kinso3.runner.scales import Plan


def _lines(rows: dict[str, str]) -> str:
    return "\n".join(f"{name:<12}{text}" for name, text in rows.items())


def _model(scale: str, model: dict[str, object]) -> str:
    named = [f"{key} {model[key]}" for key in ("noise", "concentration", "profile", "epsilon") if key in model]
    target = "given target" if "target" in model else "nonlocal" if "kernel" in model else "local"
    return ", ".join([scale, str(model["alignment"]), *named, target])


def of_result(result: Result) -> str:
    quality, mass = dict(result.quality), result["mass"]
    status = result.status + (" (or killed: if so, --resume continues it)" if result.status == "running" else "")
    resolution = f"{'×'.join(map(str, result.density.shape[1:]))} points"
    if "degree" in quality:
        resolution += f", degree {quality.pop('degree'):g} ({quality.pop('modes'):.0f} modes a point)"
    rejected = quality.pop("rejected_steps", 0)
    rows = {
        "status": status,
        "model": _model(result.scale, result._settings["model"]),
        "saved": f"{len(result.time)} times, to t = {result.time[-1]:g}",
        "steps": f"{result.steps}" + (f" ({rejected:.0f} more rejected)" if rejected else ""),
        "mass drift": f"{np.abs(mass - mass[0]).max() / (mass[0] or 1.0):.1e}",
        "resolution": resolution,
    }
    if quality:
        rows["watched"] = ", ".join(f"{name.replace('_', ' ')} {value:.2g}" for name, value in quality.items())
    rows["order"] = f"{result['order_parameter'][0]:.6f} at the start, {result['order_parameter'][-1]:.6f} at the end"
    if (rate := _turning_rate(result)) is not None:
        rows["turning"] = f"the mean velocity turns about z at {rate:.4f} rad per unit time"
    return "\n".join([_lines(rows), *(_lines({"warning": message}) for message in result.warnings)])


def _turning_rate(result: Result) -> float | None:
    """The rate over the second half of the run, if the flock as a whole turns steadily there."""
    time, velocity = (
        result.time[(len(result.time) - 1) // 2 :],
        result["velocity"][(len(result.time) - 1) // 2 :],
    )
    if len(time) < 4 or np.hypot(velocity[:, 0], velocity[:, 1]).min() < 0.01:
        return None
    if "target" in result._settings["model"] or _twist(result) * np.diff(time).max() > 10:
        return None  # It may turn right round between two saves.
    angle = np.unwrap(np.arctan2(velocity[:, 1], velocity[:, 0]))
    line, turned = np.polyfit(time, angle, 1), abs(angle[-1] - angle[0])
    steady = np.abs(np.polyval(line, time) - angle).max() < 0.01 * turned and np.abs(np.diff(angle)).max() < 1
    return float(line[0]) if steady and turned > 0.05 else None


def _twist(result: Result) -> float:
    """The steepest relative gradient of J at the end. A flock that turns by itself does so at under half of it."""
    flux = result.flux[-1]
    steps = (
        np.abs(flux - np.roll(flux, 1, axis)).max() * n / result._box[axis] for axis, n in enumerate(flux.shape[:3])
    )
    return float(max(steps) / np.abs(flux).max())


def of_plan(plan: Plan, ranks: int) -> str:
    case, needs = plan.case, needs_of(plan)
    degree = f", degree {case.grid.degree}" if plan.scale == "kinetic" else ""
    memory = f"{in_bytes(needs.memory + needs.writer_memory)}"
    if ranks > 1:
        memory = f"{in_bytes(needs.memory)} on each of {ranks} ranks, {in_bytes(needs.writer_memory)} more on the first"
    return _lines(
        {
            "model": _model(plan.scale, case.model._plain()),
            "resolution": f"{'×'.join(map(str, case.grid.points))} points{degree}",
            "saves": f"{len(save_times(case.time))} times, to t = {case.time.end:g}",
            "memory": f"{memory} ({in_bytes(free_memory())} is free here)",
            "disk": f"{in_bytes(needs.disk)} at the peak: result {in_bytes(needs.result)}, "
            f"checkpoint {in_bytes(needs.checkpoint)}",
        }
    )
