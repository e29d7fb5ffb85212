"""``kinso3 sweep``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from kinso3.base.errors import InputError, RunError
from kinso3.cli.commands import CaseArgument, SetOption, case_with


def sweep(
    case: CaseArgument,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=V1,V2,...", help="The key and its values, such as model.epsilon=1e-2,1e-3,1e-4."),
    ],
    against: Annotated[
        str | None,
        typer.Option(
            metavar="macro|kinetic|finest",
            help="What to compare with. Default: macro for model.epsilon, kinetic for particles.count, else finest.",
        ),
    ] = None,
    scale: Annotated[
        str | None,
        typer.Option(
            metavar="kinetic|particles|macro",
            help="The scale of the runs. Default: particles or macro for the keys of those tables, else kinetic.",
        ),
    ] = None,
    settings: SetOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="For the runs and the summary. Default: CASE-sweep."),
    ] = None,
    jobs: Annotated[int, typer.Option("--jobs", "-j", help="How many runs go at once. They share the cores.")] = 1,
    json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Run a case for several values of one key, and print the errors and their observed orders."""
    from kinso3.base.paths import without_ending
    from kinso3.base.text import brief
    from kinso3.case.reading import read_value, split_list
    from kinso3.space.ranks import world
    from kinso3.sweeps.plan import plan_of
    from kinso3.sweeps.report import as_json
    from kinso3.sweeps.sweep import carry_out

    def progress(line: str) -> None:
        if not quiet:
            sys.stderr.write(line + "\n")  # In one piece, since other ranks write too.

    if len(vary) > 1:
        raise InputError("a sweep varies one key; give --vary once, and fix the others with --set")
    key, _, listed = vary[0].partition("=")
    entries = split_list(listed.strip().removesuffix(","))
    if not (key.strip() and all(entries)):
        raise InputError(f"--vary takes KEY=V1,V2,..., such as model.epsilon=1e-2,1e-3, not {brief(vary[0])}")
    changed = case_with(case, settings)
    plan = plan_of(changed, key.strip(), [read_value(entry) for entry in entries], against, scale)
    folder = output or Path(f"{without_ending(case, '.toml').name}-sweep")
    found, troubles = carry_out(plan, folder, jobs, progress)
    if world().rank == 0:
        for message in troubles:
            print(f"warning: {message}", file=sys.stderr)
        print(as_json(found) if json else found, flush=True)
        progress(f"wrote sweep.csv, sweep.json and sweep.png in {folder}")
    world().everyone(None)  # A launcher may kill rank 0 once another has left with a failure.
    if failed := sum(member.failure is not None for member in found.members):
        raise RunError(
            f"{failed} of {len(found.members)} values have no result; the finished runs are kept in {folder}"
        )
