"""The datasets of one save."""

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.solver import Snapshot, Variable
from kinso3.space.grid import Grid

_SPACE = ("x", "y", "z")
_MATRIX = (*_SPACE, "row", "column")


def coordinates(grid: Grid) -> dict[str, Variable]:
    return {name: Variable(grid.coordinates(axis), (name,), name) for axis, name in enumerate(_SPACE)}


def orientation_of(snapshot: Snapshot) -> Floats:
    """Λ, which is the identity by convention where J is only rounding noise."""
    from kinso3.so3.nearest import nearest_quaternion
    from kinso3.so3.quaternions import matrix_of

    defined = np.abs(snapshot.flux).sum(axis=(-2, -1), keepdims=True) > 1e-13 * snapshot.density.max(initial=0)
    return matrix_of(nearest_quaternion(snapshot.flux * defined))


def fields(time: float, snapshot: Snapshot, grid: Grid) -> dict[str, Variable]:
    density, flux, orientation = snapshot.density, snapshot.flux, orientation_of(snapshot)
    total = float(density.sum())
    weight = 1 / total if total else 0.0
    return {
        "time": Variable(time, (), "time"),
        "density": Variable(density, _SPACE, "density"),
        "flux": Variable(flux, _MATRIX, "flux J, the integral of A f"),
        "orientation": Variable(orientation, _MATRIX, "rotation nearest to the flux"),
        "mass": Variable(total * float(np.prod(grid.box)) / grid.size, (), "integral of the density"),
        "order_parameter": Variable(
            float(np.vdot(orientation, flux)) * weight / 3, (), "local order, c1 at equilibrium"
        ),
        "velocity": Variable(flux[..., 0].sum(axis=(0, 1, 2)) * weight, ("component",), "mean velocity of the bodies"),
        **snapshot.extras,
    }
