"""Initial data from a file: an earlier result, or particles."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.case import Case
from kinso3.case.fields import Field, Orientation
from kinso3.case.initial_parts import Aligned, Density, Expanded, Part
from kinso3.case.model_objects import equilibrium_of, grid_of
from kinso3.case.sections import Initial
from kinso3.results.container import is_hdf5
from kinso3.results.result import Result, load
from kinso3.space.grid import Grid
from kinso3.space.spectrum import interpolation


def part_from_file(case: Case, name: str, table: Initial) -> Part:
    assert table.file is not None
    if not table.file.is_file():
        raise InputError(f"{name}.file: there is no file {table.file}; check the name")
    if table.file.suffix.lower() != ".h5" and not is_hdf5(table.file):
        from kinso3.case.particle_density import cloud_part
        from kinso3.case.particle_file import read_particles

        return cloud_part(case, name, table, *read_particles(table.file, f"{name}.file", table.quaternion_order))
    try:
        return _last_state(case, name, table, load(table.file))
    except InputError as error:
        raise InputError(f"{name}.file: {error}") from None


def _last_state(case: Case, name: str, table: Initial, result: Result) -> Part:
    grid = grid_of(case)
    if not np.allclose(result._box, grid.box, rtol=1e-12, atol=0):
        raise InputError(f"the result's box is {list(result._box)}; set grid.box to the same")
    if result.scale == "particles":
        from kinso3.case.particle_density import cloud_part

        mean = table.density * float(result.density[-1].mean())
        return cloud_part(case, name, table.model_copy(update={"density": mean}), *result.particles())
    if table.noise is not None or table.smoothing is not None:
        raise InputError("noise and smoothing apply to particles, and this result holds none; take them out")
    if result.scale == "kinetic":
        f = result.distribution()
        read = _resampled(f.coefficients, grid)
        return Expanded(name, grid, f.degree, lambda points: table.density * read(points), from_run=True)
    if result.density.shape[1:] != grid.points:
        raise InputError(f"the result has {list(result.density.shape[1:])} points; set grid.points to the same")
    density = Density(Field(f"{name}.file", table.density * result.density[-1], grid))
    orientation = Orientation(Field(f"{name}.file", result.orientation[-1], grid, (3, 3)))
    settings = {key: value for key, value in result._settings["model"].items() if key not in ("target", "kernel")}
    return Aligned(name, grid, density, orientation, equilibrium_of(Case(model=settings, time={"end": 1})))


def _resampled(values: Floats, grid: Grid) -> Callable[[slice], Floats]:
    """A reader of (nx, ny, nz, size) on a grid that is the same or finer, by Fourier interpolation."""
    if any(old > new for old, new in zip(values.shape, grid.points, strict=False)):
        raise InputError(f"the result has {list(values.shape[:3])} points; set grid.points to at least that")
    if values.shape[:3] == grid.points:
        return values.reshape(grid.size, -1).__getitem__
    x, y, z = (
        interpolation(old, np.arange(new) * old / new) for old, new in zip(values.shape, grid.points, strict=False)
    )

    @lru_cache(maxsize=1)
    def plane(i: int) -> Floats:
        return np.tensordot(x[i], values, 1)

    def read(points: slice) -> Floats:
        lines, k = np.divmod(np.arange(*points.indices(grid.size)), len(z))
        pieces = [
            z[k[lines == line]] @ np.tensordot(y[line % len(y)], plane(line // len(y)), 1) for line in np.unique(lines)
        ]
        return np.concatenate(pieces)

    return read
