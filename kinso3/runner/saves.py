"""The datasets of one save."""

import math

import numpy as np

from kinso3.base.solver import Snapshot, Variable
from kinso3.results.series import SPACE, orientation_of

_MATRIX = (*SPACE, "row", "column")


def fields(time: float, snapshot: Snapshot, box: tuple[float, ...]) -> dict[str, Variable]:
    density, flux = snapshot.density, snapshot.flux
    orientation, total = orientation_of(density, flux), float(density.sum())
    weight = 1 / total if total else 0.0
    return {
        "time": Variable(time, (), "time"),
        "density": Variable(density, SPACE, "density"),
        "flux": Variable(flux, _MATRIX, "flux J, the integral of A f"),
        "orientation": Variable(orientation, _MATRIX, "rotation nearest to the flux"),
        "mass": Variable(total * math.prod(box) / density.size, (), "integral of the density"),
        "order_parameter": Variable(
            float(np.vdot(orientation, flux)) * weight / 3, (), "local order, c1 at equilibrium"
        ),
        "velocity": Variable(flux[..., 0].sum(axis=(0, 1, 2)) * weight, ("component",), "mean velocity of the bodies"),
        **snapshot.extras,
    }
