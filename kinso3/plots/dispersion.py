"""The growth rates and speeds of small waves, against the wave number."""

from pathlib import Path

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.results.exports import new_file

_ENDINGS = (".png", ".pdf", ".svg")
# Branches often coincide, and each then shows through the gaps of the next.
_DASHES = ("-", (0, (5, 2)), (0, (3, 2)), (0, (1, 1.5)))


def check_name(path: Path) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"cannot draw into {path.name}; end the name with {', '.join(_ENDINGS)}")


def save_dispersion(numbers: Floats, rates: Floats, speeds: Floats, title: str, path: Path) -> None:
    """``rates`` and ``speeds`` are (numbers, branches). A speed is NaN where its root is in a continuous spectrum."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    growth, travel = figure.subplots(1, 2, sharex=True)
    gone = np.isnan(speeds) & ~np.isnan(rates)
    for index in range(rates.shape[1]):
        style = {"color": f"C{index % 10}", "linestyle": _DASHES[index % 4], "linewidth": 2}
        growth.plot(numbers, np.where(gone, np.nan, rates)[:, index], label=f"branch {index + 1}", **style)
        # Where a column goes over to another root, its speed jumps.
        steps = np.abs(np.diff(speeds[:, index], prepend=speeds[0, index]))
        around = np.maximum(np.roll(steps, 1), np.roll(steps, -1))
        travel.plot(numbers, np.where(steps > 0.02 + 10 * around, np.nan, speeds[:, index]), **style)
    if gone.any():
        growth.axhline(rates[gone][0], color="0.6", linewidth=3, label="continuous spectrum", zorder=1)
    growth.axhline(0, color="black", linewidth=0.8)
    if (rates > 0).any():
        row, column = np.unravel_index(np.nanargmax(rates), rates.shape)
        growth.axhspan(0, top := 1.6 * rates[row, column], color="C3", alpha=0.08, linewidth=0, label="unstable")
        growth.plot(numbers[row], rates[row, column], "ko", markersize=4, label=f"fastest: |k| = {numbers[row]:.3g}")
        # A weak instability would be lost beside the fast decay of the other branches.
        growth.set_ylim(max(growth.get_ylim()[0], -4 * top), top)
    if not np.nanmax(np.abs(speeds), initial=0.0) > 1e-6:
        travel.set_ylim(-1, 1)
    growth.set(xlabel="wave number |k|", ylabel="growth rate  Re s", xlim=(0, numbers[-1]))
    travel.set(xlabel="wave number |k|", ylabel="speed  −Im s / |k|")
    for axes in (growth, travel):
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False, ncols=1 + rates.shape[1] // 16)
    figure.suptitle(title, fontsize="medium")
    with new_file(path, overwrite=True) as target:
        figure.savefig(target, dpi=130)
