"""Seeded random cases against much finer runs: is the tolerance met, is the estimate right, and at what cost?

Each case is run with no grid, and on a grid that a user might have guessed. Every other case that can be resolved
is also timed against the best fixed grid and degree, found with hindsight.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import common
import kinso3
from kinso3.base import threads

sys.path.append(str(common.ROOT / "tests"))
from random_cases import error_of, finer, quiet_run, random_case, with_points

# Lower caps than the defaults keep the finer runs affordable.
CAPS = {1: 384, 2: 64}
# Far from equilibrium at low noise, a gradual case needs 100,000 modes. A case is ended once a finer run has evolved
# this many numbers, or one step would evolve a fortieth of them.
WORK = 5e8
# Seconds for a run on a guessed grid, where a shock at low noise can need as many modes, and far shorter steps.
PATIENCE = 10
LENGTHS = [8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384]


def outcome(result: Any, truth: Any, tolerance: float) -> dict[str, Any] | None:
    if result is None:
        return None
    error, estimate = error_of(result, truth), result.quality["error"]
    return {"error": error / tolerance, "estimate": estimate / tolerance, "warned": bool(result.warnings)}


def least(values: list[int], good: Callable[[int], bool]) -> int:
    """The first of the values from which on all are good, by bisection."""
    low, high = -1, len(values) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if good(values[middle]) else (middle, high)
    return values[high]


def affordable_end(case: Any) -> float:
    flock, work, points = kinso3.Simulation(case), 0.0, 0
    with suppress(kinso3.RunError):
        while flock.time < case.time.end:
            points = points if flock.steps % 4 else flock.density.size
            work += flock.quality["modes"] * points
            if work > WORK or flock.quality["modes"] * points > WORK / 40:
                return float(f"{0.97 * flock.time:.3g}")
            flock.step()
    return case.time.end


def seconds(case: Any) -> float:
    """Processor time, from the case as written to the result."""
    start = time.process_time()
    quiet_run(case.replace({}))
    return time.process_time() - start


def costs_against_hindsight(case: Any, chosen: Any, truth: Any) -> list[float]:
    """Against the cheapest fixed run that ends within ten tolerances, and the cheapest that is about as accurate."""
    most, patience, tolerance = max(chosen.density.shape[1:]), 0.2 + 3 * seconds(case), case.time.tolerance

    def fixed(count: int, degree: int | None) -> Any:
        return with_points(case.replace({"grid.max_points": None, "grid.degree": degree}), count)

    @cache
    def error(count: int, degree: int | None) -> float:
        result = quiet_run(fixed(count, degree), wall_time=patience)
        return np.inf if result is None else error_of(result, truth)

    def cost(goal: float) -> float:
        count = least([n for n in LENGTHS if most / 3 < n < most] + [most], lambda n: error(n, None) < goal)
        top = int(chosen.quality["degree"])
        if "closure_share" in chosen.quality:  # A given degree means plain truncation, which may need more.
            top = next((degree for degree in (6, 8, 11, 15) if error(count, degree) < goal), 0)
            if not top:
                return 0.0  # It would be over three times as slow.
        best = fixed(count, least([*range(2, top + 1)], lambda degree: error(count, degree) < goal))
        own, other = np.min([[seconds(case), seconds(best)] for _ in range(2)], axis=0)
        return float(own / other)

    return [cost(10 * tolerance), cost(min(max(1.5 * error_of(chosen, truth), tolerance), 10 * tolerance))]


def trial(seed: int, timed: bool) -> dict[str, Any]:
    dimensions = 2 if seed % 10 == 9 else 1
    case, guess = random_case(seed, dimensions, least_noise=0.01)
    tolerance, cap = case.time.tolerance, {"grid.max_points": CAPS[dimensions]}
    end = affordable_end(case.replace(cap | {"time.tolerance": tolerance / 30}))
    if not end:
        return {"seed": seed}
    if shortened := end < case.time.end:
        case = case.replace({"time.end": end, "time.save_every": end / 4})
    capped = case.replace(cap)
    chosen = quiet_run(capped)
    record = {"seed": seed, "shortened": shortened, "resolved": False, "said": chosen is None or bool(chosen.warnings)}
    if chosen is None:
        return record
    # A run with captured fronts is still far better than one on the guessed grid.
    truth = chosen if "fronts_from" in chosen.quality else quiet_run(finer(capped, chosen))
    if truth is None:
        return record
    fixed = outcome(quiet_run(with_points(case, guess), wall_time=PATIENCE), truth, tolerance)
    if fixed is None or fixed["error"] > 3 * truth.quality["error"] / tolerance or not truth.warnings:
        record["fixed"] = fixed
    if truth is not chosen:
        found = record["chosen"] = outcome(chosen, truth, tolerance)
        assert found is not None
        record["resolved"] = found["error"] < 10 and not found["warned"]
        if not record["resolved"]:  # It counts if the caps themselves would have done.
            best = quiet_run(with_points(case, CAPS[dimensions]).replace({"time.tolerance": tolerance / 10}))
            record["resolved"] = best is not None and error_of(best, truth) < 3 * tolerance
        elif timed:
            record["costs"] = costs_against_hindsight(capped, chosen, truth)
    return record


def report(records: list[dict[str, Any]]) -> None:
    drawn, records = len(records), [each for each in records if "resolved" in each]
    chosen = [each["chosen"] for each in records if each["resolved"]]
    beyond = [each for each in records if not each["resolved"]]
    silent = [each for each in beyond if not each["said"] and each.get("chosen", {"error": np.inf})["error"] > 10]
    fixed = [each["fixed"] for each in records if each.get("fixed")]
    ratios = np.array([each["estimate"] / each["error"] for each in fixed if each["error"] > 1] or [1.0])
    costs = [each["costs"] for each in records if "costs" in each] or [[np.nan, np.nan]]

    def count(cases: list[Any], test: Callable[[Any], bool]) -> str:
        return f"{sum(map(test, cases))} of {len(cases)}"

    rows = [
        ["either", "are left out, as too costly from the start", f"{drawn - len(records)} of {drawn}"],
        ["", "are shortened, as too costly", count(records, lambda each: each["shortened"])],
        ["no grid", "can be resolved within the caps", f"{len(chosen)} of {len(records)}"],
        ["", "of those, end within ten tolerances", count(chosen, lambda each: each["error"] < 10)],
        [
            "",
            "median and largest error, in tolerances",
            np.round(np.percentile([c["error"] for c in chosen], [50, 100]), 1),
        ],
        ["", "warn", count(chosen, lambda each: each["warned"])],
        ["", "of the others, miss in silence", f"{len(silent)} of {len(beyond)}"],
        ["", "are timed", len(costs)],
        ["", "median time against hindsight: within ten tolerances, as accurate", np.median(costs, axis=0).round(2)],
        [
            "a guessed grid",
            f"stop with an error, or take over {PATIENCE} s",
            sum(each.get("fixed", 0) is None for each in records),
        ],
        ["", "miss by over ten tolerances", count(fixed, lambda each: each["error"] > 10)],
        ["", "do so in silence", count(fixed, lambda each: each["error"] > 10 and not each["warned"])],
        ["", "warn while within one tolerance", count(fixed, lambda each: each["error"] < 1 and each["warned"])],
        ["", "estimate within a factor of ten", count(list(ratios), lambda ratio: 0.1 < ratio < 10)],
        ["", "estimate over error: 5%, 50%, 95%", np.round(np.percentile(ratios, [5, 50, 95]), 2)],
    ]
    common.table(["run with", "cases that", "count"], rows)


def main() -> None:
    def extend(parser: Any) -> None:
        parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 1200), help="the first, and one past the last")
        parser.add_argument("--records", type=Path, help="a file for each case's figures, to resume the study from")

    options = common.options(__doc__, extend)
    seeds, kept = range(*((4, 6) if options.quick else options.seeds)), options.records
    lines = kept.read_text().splitlines() if kept and kept.exists() else []
    records = {each["seed"]: each for each in map(json.loads, lines)}
    warnings.simplefilter("ignore", kinso3.TrustWarning)
    with threads.limited(1):
        for seed in (0, 4):  # Compile both models before anything is timed.
            quiet_run(random_case(seed)[0])
        for seed in (seed for seed in seeds if seed not in records):
            records[seed] = trial(seed, timed=seed % 2 == 0)
            if kept:
                kept.write_text("".join(f"{json.dumps(each)}\n" for each in records.values()))
    report([records[seed] for seed in seeds])


if __name__ == "__main__":
    main()
