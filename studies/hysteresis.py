"""The hysteresis loop of the unnormalised models with no space: kinetic runs and particles over the exact branches."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import common
import kinso3
from kinso3 import so3

NOISE = 0.5
MODELS = ("jump", "gradual")


def order_of(concentration: float) -> float:
    return float(so3.VonMises(1 / concentration).moments(1)[1])


def final_order(alignment: str, ratio: float, order: float, end: float, particles: Any = None) -> float:
    """c1 = |J|/ρ after a run at ρ/D = ``ratio`` from a flock of this order. For particles, its mean over a late time."""
    case = kinso3.Case(
        model={"alignment": alignment, "normalised": False, "noise": NOISE},
        initial={"density": ratio * NOISE, "noise": 1 / brentq(lambda k: order_of(k) - order, 1e-9, 100, xtol=1e-15)},
        time={"end": end, "save_every": end / 40 if particles else end, "tolerance": 1e-9 if order < 1e-4 else 1e-6},
        particles=particles or {},
    )
    flux = kinso3.run(case, scale="particles" if particles else "kinetic").flux[-10 if particles else -1 :]
    return float(np.linalg.norm(flux.reshape(-1, 9), axis=1).mean() / (np.sqrt(3) * ratio * NOISE))


def loop(alignment: str, ratios: Any, end: float, count: int | None = None) -> Any:
    """Raise the density and lower it again. Each run starts with the order that the last one left, or a seed."""
    orders = [0.0]
    for seed, ratio in enumerate([*ratios, *ratios[::-1]]):
        particles = {"count": count, "seed": seed} if count else None
        orders.append(final_order(alignment, ratio, max(orders[-1], 1e-3), end, particles))
    return np.array([orders[1 : len(ratios) + 1], orders[: len(ratios) : -1]])


def threshold(alignment: str, order: float, kept: float, halvings: int) -> float:
    """The least ρ/D at which a flock of this order still has the order ``kept`` after a long time."""
    low, high = 4.0, 7.0
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (low, middle) if final_order(alignment, middle, order, 2e4) > kept else (middle, high)
    return (low + high) / 2


def main() -> None:
    options = common.options(__doc__)
    exact, concentrations = kinso3.phase_transition(NOISE), np.geomspace(1e-3, 7, 400)
    lower, upper = exact.lower_density / NOISE, exact.upper_density / NOISE
    branch = np.array([order_of(k) for k in concentrations])
    densities = concentrations / branch
    fold = densities.argmin()
    ratios = np.array([4.0, 5.3, 7.0]) if options.quick else np.linspace(4.05, 7.05, 16)
    flock = np.array([exact.order(ratio * NOISE) if ratio > lower else 0.0 for ratio in ratios])
    expected = np.array([np.where(ratios > upper, flock, 0.0), flock])
    count, stay, halvings = (500, 10, 2) if options.quick else (10_000, 80, 21)

    figure, panels = common.figure(1, 2, (10, 3.9), sharey=True)
    rows: list[list[object]] = [["exact", f"{lower:.5f}", f"{upper:.5f}", "", ""]]
    for axes, alignment in zip(panels, MODELS, strict=True):
        axes.plot([3.9, upper, np.nan, *densities[fold:]], [0, 0, np.nan, *branch[fold:]], "k", lw=1, label="stable")
        axes.plot([*densities[fold::-1], 7.2], [*branch[fold::-1], 0], "k:", lw=1, label="unstable")
        kinetic, particles = loop(alignment, ratios, 2000), loop(alignment, ratios[::2] + 0.1, stay, count)
        for row, (way, marker, colour) in enumerate((("rising", ">", "C0"), ("falling", "<", "C3"))):
            axes.plot(ratios, kinetic[row], colour + marker, markersize=5, label=f"kinetic, density {way}")
            axes.plot(ratios[::2] + 0.1, particles[row], colour + "o", mfc="none", ms=8 + 3 * row, label=f"particles, {way}")
        for ratio, start, stop in ((lower, 0.38, 0.06), (upper, 0.06, 0.66)):
            axes.annotate("", (ratio, stop), (ratio, start), arrowprops={"arrowstyle": "->", "color": "0.5"})
        axes.set(xlabel=r"density over noise, $\rho / D$", title=f"{alignment} model", xlim=(3.9, 7.25), ylim=(-0.04, 0.85))
        axes.set_xticks([4, lower, 5, upper, 7], labels=["4", f"{lower:.5f}", "5", f"{upper:g}", "7"])
        found = threshold(alignment, 0.6, 0.2, halvings), threshold(alignment, 1e-7, 1e-7, halvings)
        falling = [(c1, ratio) for c1, ratio in zip(particles[1], ratios[::2] + 0.1, strict=True) if ratio > 4.7]
        scatter = max(abs(c1 - exact.order(ratio * NOISE)) for c1, ratio in falling)
        rows.append([alignment, *(f"{each:.5f}" for each in found), f"{np.abs(kinetic - expected).max():.0e}", f"{scatter:.0e}"])
    panels[0].set_ylabel(r"order $c_1 = |J| / \rho$")
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside right center")
    figure.savefig(options.output / "hysteresis.png")
    common.table(["", "lower ρ/D", "upper ρ/D", "error of c1: kinetic", "particles, in the flock"], rows)


if __name__ == "__main__":
    main()
