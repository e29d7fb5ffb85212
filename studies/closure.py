"""The equilibrium closure against plain truncation on seeded random cases, and its limit ε → 0 in three dimensions."""

import sys
import warnings

import numpy as np

import common
import kinso3

sys.path.insert(0, str(common.ROOT / "tests"))
from support import difference


def random_case(seed: int, least_noise: float) -> kinso3.Case:
    """Waves from gentle to steep, on a fixed grid, so that both sides make the same error in space."""
    random = np.random.default_rng([13, seed])

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    size, noise, epsilon = between(0.1, 1), between(least_noise, 1), between(1e-3, 2)

    def wave(most: float) -> str:
        return f"{random.uniform(0, most * size):.4f}*sin(2*pi*z + {random.uniform(0, 6.28):.2f})"

    turn = [f"{random.uniform(-1, 1):.2f} + {wave(0.7)}" for _ in range(3)]
    model = {"alignment": "gradual", "noise": noise, "epsilon": epsilon}
    initial = [{"density": f"1 + {wave(0.5)}", "rotation_vector": turn}]
    if seed % 6 == 1:
        model["kernel"] = {"shape": "gaussian", "radius_over_epsilon": min(1.0, 0.05 / epsilon)}
    elif seed % 6 == 2:
        initial[0]["noise"] = noise * between(0.7, 4)
    elif seed % 6 == 3:
        initial.append({"density": between(0.03, 0.5), "rotation_vector": [between(0.3, 2), wave(0.3), -0.4]})
    elif seed % 6 == 4:
        model["target"] = {"rotation_vector": [*turn[:2], f"{turn[2]} + 2*t"]}
    end, tolerance = between(0.1, 0.8), float(random.choice([1e-4, 1e-5, 1e-6]))
    clock = {"end": end, "save_every": end / 4, "tolerance": tolerance}
    return kinso3.Case(model=model, initial=initial, grid={"points": [1, 1, 32]}, time=clock)


def against_plain_truncation(seeds: range, least_noise: float) -> None:
    found = []
    for seed in seeds:
        case = random_case(seed, least_noise)
        closed = kinso3.run(case)
        plain = kinso3.run(case.replace({"grid.closure": "none", "time.tolerance": case.time.tolerance / 5}))
        error, share = difference(closed, plain) / closed.density[0].max(), closed.quality.get("closure_share", 0.0)
        found.append((error / case.time.tolerance, error / closed.quality["error"], share, bool(closed.warnings)))
    tolerances, estimates, shares, warned = np.array(found).T
    quiet = warned == 0
    common.table(
        ["cases", "closed throughout", "in part", "warned", "others: median error ÷ tolerance", "largest",
         "largest error ÷ estimate"],
        [[len(found), int((shares == 1).sum()), int(((shares > 0) & (shares < 1)).sum()), int(warned.sum()),
          float(np.median(tolerances[quiet])), float(tolerances[quiet].max(initial=0)), float(estimates.max())]],
    )  # fmt: skip


def in_three_dimensions(side: int, end: float) -> None:
    turn = ["0.2*sin(2*pi*y)", "0.2*cos(2*pi*z)", "0.2*sin(2*pi*x + 1)"]
    case = kinso3.Case(
        model={"alignment": "gradual", "noise": 0.1},
        grid={"points": [side] * 3},
        initial={"density": "1 + 0.1*sin(2*pi*(x + y))*cos(2*pi*z)", "rotation_vector": turn},
        time={"end": end, "save_every": end},
    )
    limit, rows = kinso3.run(case, scale="macro"), []
    for epsilon in (1e-2, 1e-3, 1e-4):
        result = kinso3.run(case.replace({"model.epsilon": epsilon}))
        distance = difference(result, limit)
        order = float(np.log10(rows[-1][2] / distance)) if rows else ""
        rows.append([epsilon, int(result.quality["modes"]), distance, order])
    common.table([f"{side}³, D = 0.1: ε", "numbers a point", "distance to the macroscopic solution", "order"], rows)


if __name__ == "__main__":
    quick = common.options(__doc__).quick
    with warnings.catch_warnings(action="ignore", category=kinso3.TrustWarning):
        against_plain_truncation(range(2) if quick else range(48), 0.5 if quick else 0.07)
        in_three_dimensions(*((6, 0.01) if quick else (20, 0.08)))
