"""Judge the macroscopic solver's choice of grid and its estimate of the error, on seeded random cases.

Each case runs with no grid and on a guessed one, and is compared with a much finer run. A case that meets a shock is
run again to three quarters of that time.
"""

import sys
import warnings
from dataclasses import dataclass

import kinso3
from common import ROOT, options, table

sys.path.insert(0, str(ROOT / "tests"))
from random_cases import error_of, finer, quiet_run, random_case, with_points


@dataclass
class Outcome:
    """Errors are in tolerances."""

    error: float
    estimate: float
    warned: bool


def outcome(result, truth, tolerance):
    """None if the run stopped."""
    if result is None:
        return None
    return Outcome(error_of(result, truth) / tolerance, result.quality["error"] / tolerance, bool(result.warnings))


def before_any_shock(case):
    """The case, its result, and whether it had to be shortened."""
    try:
        with warnings.catch_warnings(action="ignore", category=kinso3.TrustWarning):
            kinso3.run(case.replace({"grid.max_points": 128, "time.tolerance": 1e-3}), scale="macro")  # a quick look
            return case, kinso3.run(case, scale="macro"), False
    except kinso3.RunError as error:
        end = round(0.75 * float(str(error).split()[3]), 3)
        return *before_any_shock(case.replace({"time.end": end, "time.save_every": end / 4}))[:2], True


def judged(seed, dimensions):
    """The outcomes with no grid and on the guessed one; whether it met a shock; whether it met the cap."""
    case, guess = random_case(seed, dimensions)
    case, result, shock = before_any_shock(case)
    fine = finer(case, result)
    if len(case.initial) > 1:  # The initial layer is costly, and needs the fine grid least.
        fine = fine.replace({"grid.points": None, "grid.max_points": fine.grid.points})
    truth, fixed = (quiet_run(each, scale="macro") for each in (fine, with_points(case, guess)))
    capped = max(result.density.shape[1:]) == max(case.grid.max_points)
    return *(outcome(each, truth, case.time.tolerance) for each in (result, fixed)), shock, capped


def main():
    chosen = options(__doc__)
    counts = {1: 2} if chosen.quick else {1: 170, 2: 30}
    found = [judged(seed, axes) for axes, count in counts.items() for seed in range(count)]
    free = [each[0] for each in found if not each[3]]
    fixed = [each[1] for each in found if each[1] is not None]
    ended = [*fixed, *(each[0] for each in found)]
    over = [each for each in fixed if each.error > 1]
    rows = {
        "cases": len(found),
        "shortened because of a shock": sum(each[2] for each in found),
        "no grid: ended under the cap": len(free),
        "… within ten tolerances": sum(each.error <= 10 for each in free),
        "… the largest error, in tolerances": max(each.error for each in free),
        "… warned": sum(each.warned for each in free),
        "guessed grid: ran to the end": len(fixed),
        "… over the tolerance": len(over),
        "… with an estimate within a factor of ten": sum(0.1 <= each.estimate / each.error <= 10 for each in over),
        "… warned while within one tolerance": sum(each.warned and each.error <= 1 for each in fixed),
        "either: over ten tolerances with no warning": sum(each.error > 10 and not each.warned for each in ended),
    }
    table(["macroscopic runs", ""], rows.items())


if __name__ == "__main__":
    main()
