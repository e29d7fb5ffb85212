"""The public call."""

import numbers
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from kinso3.base.errors import InputError, RunError, TrustWarning
from kinso3.base.paths import expanded
from kinso3.base.text import brief
from kinso3.case.case import left_out
from kinso3.case.reading import CaseSource, read_case
from kinso3.runner.inputs import check_ranks_agree, inputs_of
from kinso3.space.ranks import world
from kinso3.sweeps.compare import Distance, distance, on_common_grid
from kinso3.sweeps.members import Outcome, file_name
from kinso3.sweeps.orders import read_orders
from kinso3.sweeps.picture import draw
from kinso3.sweeps.plan import Job, Plan, plan_of
from kinso3.sweeps.report import Sweep, SweepMember, as_csv, as_json
from kinso3.sweeps.schedule import run_all

_WITH_FRONTS = (
    "Fronts were captured, so the errors are means over the box (L1), not root mean squares. A captured front is "
    "first-order accurate in the grid spacing."
)


def sweep(
    case: CaseSource,
    key: str,
    values: Iterable[Any],
    *,
    against: str | None = None,
    scale: str | None = None,
    output: str | os.PathLike[str] | None = None,
    jobs: int = 1,
) -> Sweep:
    """Run a case once for each value of a dotted key, and measure the errors and their observed orders.

    ``against`` is ``"macro"``, ``"kinetic"`` or ``"finest"``; by default the first for ``model.epsilon``, the
    second for ``particles.count`` and the third for any other key. ``scale`` is that of the runs: by default
    the one that the key's table is named after, or else kinetic. ``output`` is a folder for the runs, a CSV
    and a JSON file and a picture; runs that it already holds are not repeated. Up to ``jobs`` runs go at once.

    A run that fails loses no other. It gives a TrustWarning, as does each warning of a run.
    """
    plan = plan_of(read_case(case), key, values, against, scale)
    found, troubles = carry_out(plan, output, jobs, lambda line: None)
    for message in troubles:
        warnings.warn(message, TrustWarning, stacklevel=2)
    return found


def carry_out(
    plan: Plan, output: str | os.PathLike[str] | None, jobs: int, progress: Callable[[str], None]
) -> tuple[Sweep, list[str]]:
    """The sweep, and its runs' warnings and failures. ``progress`` gets a line as each run ends. Collective."""
    if isinstance(jobs, bool) or not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise InputError(f"jobs must be a whole number, 1 or more, not {brief(jobs)}")
    ranks, labels = world(), plan.labels()
    for job in labels if ranks.size > 1 else ():
        options = {"the scale": job.scale, "the output": output, "the values": list(labels.values())}
        check_ranks_agree(ranks, job.case, inputs_of(job.case), options)
    folder = None if output is None else ranks.together(lambda: _made(expanded(output)))
    paths = {job: folder / file_name(job, label) if folder else None for job, label in labels.items()}
    names = list(labels.values())

    def report(index: int, outcome: Outcome) -> None:
        state = "failed" if outcome.failure else "reused" if outcome.reused else f"{outcome.steps} steps"
        progress(f"[{index + 1}/{len(names)}] {names[index]}: {state}")

    outcomes = dict(zip(paths, run_all(list(paths.items()), int(jobs), ranks, report), strict=True))
    if all(outcomes[job].bad_input for job in plan.members):
        raise InputError(outcomes[plan.members[0]].failure)
    found = _judged(plan, outcomes, paths)
    if folder:
        ranks.together(lambda: _write(found, plan, folder) if ranks.rank == 0 else None)
    troubles = [f"{labels[job]}: {text}" for job, outcome in outcomes.items() for text in outcome.warnings]
    troubles += [f"{labels[job]} failed: {each.failure}" for job, each in outcomes.items() if each.failure]
    return found, troubles


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot make the folder {str(folder)!r}: {reason}; choose another output") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in the folder {str(folder)!r}; choose another output")
    return folder


def _judged(plan: Plan, outcomes: dict[Job, Outcome], paths: dict[Job, Path | None]) -> Sweep:
    pairs = [(outcomes[job], outcomes[other]) for job, other in zip(plan.members, plan.references, strict=True)]
    # One norm for all, or the orders would compare unlike things.
    fronts = any(each.fields and each.fields.fronts for each in outcomes.values())
    gaps = [_gap(job, own, other, fronts) for job, (own, other) in zip(plan.members, pairs, strict=True)]
    estimates = {job: each.estimated_error for job, each in outcomes.items() if each.estimated_error is not None}
    reading = read_orders(plan, [gap.total if gap else None for gap in gaps], estimates)
    members = []
    for index, ((own, other), gap) in enumerate(zip(pairs, gaps, strict=True)):
        inherited = [] if other is own else [f"its reference: {text}" for text in other.warnings]
        members.append(
            SweepMember(
                value=plan.values[index],
                error=gap.total if gap else None,
                density_error=gap.density if gap else None,
                flux_error=gap.flux if gap else None,
                orientation_error=gap.orientation if gap else None,
                at_floor=reading.at_floor[index],
                steps=own.steps,
                seconds=own.seconds,
                reused=own.reused,
                failure=own.failure or (other.failure and f"its reference failed: {other.failure}"),
                warnings=(*own.warnings, *inherited),
                path=paths[plan.members[index]],
                points=list(own.fields.density.shape) if own.fields else None,
                estimated_error=own.estimated_error,
            )
        )
    return Sweep(
        key=plan.key,
        scale=plan.scale,
        against=plan.against,
        members=tuple(members),
        orders=reading.orders,
        floor=reading.floor,
        notes=(*[_WITH_FRONTS] * fronts, *reading.notes),
        norm="L1" if fronts else "L2",
    )


def _gap(job: Job, own: Outcome, other: Outcome, fronts: bool) -> Distance | None:
    if not (own.fields and other.fields):
        return None
    # A chosen grid suits its own run, and may lack even an axis along which the reference varies.
    chosen = left_out(job.case, "grid.points") and not own.fields.averaged
    return distance(on_common_grid(own.fields, other.fields) if chosen else own.fields, other.fields, fronts)


def _write(found: Sweep, plan: Plan, folder: Path) -> None:
    try:
        (folder / "sweep.json").write_text(as_json(found) + "\n", encoding="utf-8")
        (folder / "sweep.csv").write_text(as_csv(found), encoding="utf-8")
        draw(found, plan, folder / "sweep.png")
    except OSError as error:
        raise RunError(
            f"cannot write the summary in {str(folder)!r}: {error.strerror}; the finished runs are kept, so "
            "repeat the sweep once that is mended"
        ) from None
