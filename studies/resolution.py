"""Seeded random cases against much finer runs: is the tolerance met, is the estimate right, and at what cost?

Each case is run with no grid, and on a grid that a user might have guessed. Every other case that can be resolved
is also timed against the best fixed grid and degree, found with hindsight.
"""

import json
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import common
from kinso3.base import threads

sys.path.append(str(common.ROOT / "tests"))
from random_cases import error_of, finer, quiet_run, random_case, with_points

# Lower caps than the defaults keep the finer runs affordable.
CAPS = {1: 384, 2: 64}
BUDGET = 12.0  # seconds of processor time for all the runs of one case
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


def cost_against_hindsight(case: Any, chosen: Any, truth: Any) -> float:
    """Processor time, from the case as written to the result, against the cheapest that ends within ten tolerances."""

    def good(fixed: Any) -> bool:
        result = quiet_run(fixed)
        return result is not None and error_of(result, truth) < 10 * case.time.tolerance

    most = max(chosen.density.shape[1:])
    plain = case.replace({"grid.max_points": None})
    count = least([n for n in LENGTHS if most / 3 < n < most] + [most], lambda n: good(with_points(plain, n)))
    fixed, top = with_points(plain, count), int(chosen.quality["degree"])
    if "closure_share" in chosen.quality:  # A given degree means plain truncation, which may need more.
        fixed = fixed.replace({"grid.closure": "none"})
        top = next((degree for degree in (6, 8, 11) if good(fixed.replace({"grid.degree": degree}))), 0)
        if not top:
            return 0.0  # Far slower, and too slow to find.
    fixed = fixed.replace(
        {"grid.degree": least([*range(2, top + 1)], lambda n: good(fixed.replace({"grid.degree": n})))}
    )
    seconds = np.zeros((2, 2))
    for turn, side in np.ndindex(2, 2):
        start = time.process_time()
        quiet_run((case, fixed)[side].replace({}))
        seconds[turn, side] = time.process_time() - start
    return float(seconds[:, 0].min() / seconds[:, 1].min())


def trial(seed: int, timed: bool) -> dict[str, Any]:
    dimensions = 2 if seed % 10 == 9 else 1
    case, guess = random_case(seed, dimensions, least_noise=0.01)
    tolerance, capped = case.time.tolerance, case.replace({"grid.max_points": CAPS[dimensions]})
    chosen = quiet_run(capped)
    record: dict[str, Any] = {"seed": seed, "resolved": False, "said": chosen is None or bool(chosen.warnings)}
    if chosen is None:
        return record
    # A run with captured fronts is still far better than one on the guessed grid.
    truth = chosen if "fronts_from" in chosen.quality else quiet_run(finer(capped, chosen))
    if truth is None:
        return record
    fixed = outcome(quiet_run(with_points(case, guess)), truth, tolerance)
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
            record["cost"] = cost_against_hindsight(capped, chosen, truth)
    return record


class TooCostly(Exception):
    pass


def within_budget(seed: int, timed: bool) -> dict[str, Any]:
    """The trial, unless it takes too long: at low noise and large ε, a few gradual cases need 250,000 modes."""

    def give_up(*_: object) -> None:
        raise TooCostly

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, BUDGET)
    try:
        return trial(seed, timed)
    except TooCostly:
        return {"seed": seed, "costly": True}
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def report(records: list[dict[str, Any]]) -> None:
    costly, records = [each for each in records if "costly" in each], [each for each in records if "costly" not in each]
    chosen = [each["chosen"] for each in records if each["resolved"]]
    beyond = [each for each in records if not each["resolved"]]
    silent = [each for each in beyond if not each["said"] and each.get("chosen", {"error": np.inf})["error"] > 10]
    fixed = [each["fixed"] for each in records if each.get("fixed")]
    ratios = np.array([each["estimate"] / each["error"] for each in fixed if each["error"] > 1] or [1.0])
    costs = [each["cost"] for each in records if "cost" in each] or [np.nan]

    def count(cases: list[Any], test: Callable[[Any], bool]) -> str:
        return f"{sum(map(test, cases))} of {len(cases)}"

    rows = [
        ["either", "are set aside as too costly", f"{len(costly)} of {len(costly) + len(records)}"],
        ["no grid", "can be resolved within the caps", f"{len(chosen)} of {len(records)}"],
        ["", "of those, end within ten tolerances", count(chosen, lambda each: each["error"] < 10)],
        [
            "",
            "median and largest error, in tolerances",
            np.round(np.percentile([c["error"] for c in chosen], [50, 100]), 1),
        ],
        ["", "warn", count(chosen, lambda each: each["warned"])],
        ["", "of the others, miss in silence", f"{len(silent)} of {len(beyond)}"],
        ["", "median time against hindsight", f"{np.median(costs):.2f} ({len(costs)} cases)"],
        ["a guessed grid", "stop with an error", sum(each.get("fixed", 0) is None for each in records)],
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
    with threads.limited(1):
        for seed in (0, 4):  # Compile both models before anything is timed.
            quiet_run(random_case(seed)[0])
        for seed in (seed for seed in seeds if seed not in records):
            records[seed] = within_budget(seed, timed=seed % 2 == 0)
            if kept:
                kept.write_text("".join(f"{json.dumps(each)}\n" for each in records.values()))
    report([records[seed] for seed in seeds])


if __name__ == "__main__":
    main()
