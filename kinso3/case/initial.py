"""Turn the ``initial`` tables of a case into parts, and choose the degree that resolves them."""

from functools import partial
from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.case import Case
from kinso3.case.fields import Field, Orientation, check_fits_box, nearest_point, on_grid
from kinso3.case.initial_parts import Aligned, Density, Expanded, Part
from kinso3.case.model_objects import equilibrium_of, grid_of
from kinso3.case.sections import Initial
from kinso3.model.equilibrium import MAX_DEGREE, Equilibrium, VonMises
from kinso3.so3.quaternions import from_rotation_vector, matrix_of
from kinso3.space.grid import Grid

# The degree for a profile with a kink or a jump, whose coefficients never fall to the tolerance.
_ROUGH_DEGREE = 32


def parts_of(case: Case) -> list[Part]:
    """The terms of f at t = 0, checked."""
    return [_part(case, f"initial.{index}", table) for index, table in enumerate(case.initial)]


def degree_of(case: Case, parts: list[Part]) -> int:
    """``grid.degree``, or two more than what holds the equilibrium and each part to the tolerance."""
    if case.grid.degree is not None:
        return case.grid.degree
    degrees = []
    sources: list[Equilibrium | Part] = [equilibrium_of(case), *parts]
    for source in sources:
        degree = source.degree_for(case.time.tolerance)
        if degree is None and case.model.profile is None:
            raise InputError(
                f"{getattr(source, 'name', 'model')}.noise is too small for the largest degree, {MAX_DEGREE}; "
                "raise it or time.tolerance, set grid.degree, or use --scale macro or particles"
            )
        if case.model.profile is not None and (degree is None or degree > 2 * _ROUGH_DEGREE):
            degree = _ROUGH_DEGREE
        degrees.append((degree or 0) + (0 if isinstance(source, Expanded) and source.from_run else 2))
    return min(MAX_DEGREE, max(4, *degrees))


def _part(case: Case, name: str, table: Initial) -> Part:
    grid = grid_of(case)
    density = Density(Field(f"{name}.density", table.density, grid))
    check_fits_box(density.field.name, density, grid)
    if table.file is not None:
        from kinso3.case.initial_files import part_from_file

        return part_from_file(case, name, table)
    if table.distribution is not None:
        return _distribution(case, f"{name}.distribution", table.distribution, density, grid)
    orientation = Orientation.of(name, table, grid)
    orientation.check()
    equilibrium = equilibrium_of(case) if table.noise is None else VonMises(table.noise)
    return Aligned(name, grid, density, orientation, equilibrium)


def _distribution(case: Case, name: str, given: Any, density: Density, grid: Grid) -> Part:
    from kinso3.so3 import Expansion, project

    if isinstance(given, Expansion):
        degree = given.degree
        stored = on_grid(name, given.coefficients, grid, given.coefficients.shape[-1:])

        def at(x: Floats, y: Floats, z: Floats) -> Floats:
            return np.asarray(stored[nearest_point(grid, x, y, z)])
    else:
        if case.grid.degree is None:
            raise InputError(f"{name} is a function, whose degree is not known; set grid.degree")
        degree = case.grid.degree

        rotations = matrix_of(from_rotation_vector(2 * np.random.default_rng(0).normal(size=(8, 3))))

        def probe(x: Floats, y: Floats, z: Floats) -> Floats:
            try:
                values = [np.broadcast_to(given(*point, rotations), 8) for point in zip(x, y, z, strict=True)]
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} must be a function f(x, y, z, A) with one value a matrix: {error}") from error
            return np.array(values, dtype=np.float64) * density(x, y, z)[:, None]

        check_fits_box(name, probe, grid)

        def at(x: Floats, y: Floats, z: Floats) -> Floats:
            each = (project(partial(given, *point), degree) for point in zip(x, y, z, strict=True))
            return np.array([expansion.coefficients for expansion in each])

    def read(points: slice) -> Floats:
        where = grid.positions(points)
        return at(*where) * density(*where)[:, None]

    between = probe if not isinstance(given, Expansion) else density
    return Expanded(name, grid, degree, read, between=None if density.field.is_sampled else between)
