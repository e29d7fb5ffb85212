"""Turn the ``initial`` tables of a case into parts, and choose the degree that resolves them."""

from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.case import Case
from kinso3.case.fields import Field, Orientation, check_fits_box, nearest_point, on_grid, sample_lines
from kinso3.case.parts import Aligned, Density, Expanded, Part
from kinso3.case.physics import equilibrium_of, grid_of
from kinso3.case.sections import Initial
from kinso3.model.equilibrium import MAX_DEGREE, Equilibrium, VonMises
from kinso3.so3.quaternions import matrix_of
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


def sampling_error(parts: list[Part]) -> float:
    """How far the data lie, between the grid points, from their Fourier interpolant, relative to their size.

    No spectrum of the sampled values can show this: a wave of one period a cell looks constant.
    """
    aligned = [part for part in parts if isinstance(part, Aligned) and _is_analytic(part)]
    worst = 0.0
    for axis in aligned[0].grid.active if aligned else ():
        grid = aligned[0].grid
        count, shift = grid.points[axis], 0.382 * grid.box[axis] / grid.points[axis]
        on, off = (
            np.sum(
                [_low_moments(part, sample_lines(grid, axis, grid.coordinates(axis) + s)) for part in aligned],
                0,
            )
            for s in (0.0, shift)
        )
        spectrum = np.fft.fft(on.reshape(-1, count, 10), axis=1)
        moved = np.fft.ifft(spectrum * np.exp(1j * grid.wave_numbers(axis) * shift)[:, None], axis=1).real
        worst = max(worst, np.abs(moved.reshape(off.shape) - off).max() / max(np.abs(off).max(), 1e-300))
    return worst


def _low_moments(part: Aligned, where: list[Floats]) -> Floats:
    flux = part.equilibrium.moments(1)[1] * matrix_of(part.orientation(*where)).reshape(-1, 9)
    return np.column_stack([np.ones(len(flux)), flux]) * part.density(*where)[:, None]


def _is_analytic(part: Aligned) -> bool:
    def holds_array(value: Any) -> bool:
        return isinstance(value, np.ndarray) or (isinstance(value, tuple) and any(map(holds_array, value)))

    fields = [getattr(each, "field", None) for each in (part.density, part.orientation)]
    return all(field is not None and not holds_array(field.value) for field in fields)


def _part(case: Case, name: str, table: Initial) -> Part:
    grid = grid_of(case)
    density = Density(Field(f"{name}.density", table.density, grid))
    check_fits_box(density.field.name, density, grid)
    if table.file is not None:
        from kinso3.case.files import part_from_file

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

        def at(x: Floats, y: Floats, z: Floats) -> Floats:
            each = (project(lambda A, p=p: given(*p, A), degree) for p in zip(x, y, z, strict=True))  # type: ignore[misc]
            return np.array([expansion.coefficients for expansion in each])

    def read(points: slice) -> Floats:
        where = grid.positions(points)
        return at(*where) * density(*where)[:, None]

    return Expanded(name, grid, degree, read)
