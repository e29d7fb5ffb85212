"""An expansion as a notebook shows it."""

from typing import TYPE_CHECKING

import numpy as np

from kinso3.base import notebook

if TYPE_CHECKING:
    from kinso3.so3.expansion import Expansion

# A batch may be a mapped file of any size, and showing it must be quick.
_MOST_NUMBERS = 2**23


def html_of(function: "Expansion") -> str:
    coefficients = function.coefficients
    rows = [("degree", f"{function.degree} ({coefficients.shape[-1]:,} coefficients)")]
    if function.shape:
        rows.append(("batch", " × ".join(map(str, function.shape))))
    chart = ""
    if 0 < coefficients.size <= _MOST_NUMBERS:
        energy = function.energy_by_degree.reshape(-1, function.degree + 1)
        for name, values in (("integral", function.density), ("L² norm", np.sqrt(energy.sum(axis=1)))):
            rows.append((name, " to ".join(dict.fromkeys(f"{each:.6g}" for each in (values.min(), values.max())))))
        chart = notebook.log_bars(energy.mean(axis=0).tolist(), "energy by degree")
    return notebook.card("Expansion on SO(3)", notebook.table(rows), chart)
