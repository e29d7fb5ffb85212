"""Evaluate the fields of a case, whichever way they were given, and check what comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.formula import Formula
from kinso3.case.sections import FORMS, Initial, Target
from kinso3.so3 import quaternions
from kinso3.space.grid import Grid

_SHAPES = {"rotation_vector": (3,), "quaternion": (4,), "matrix": (3, 3)}
# A smaller step across the boundary is left to the watch on the Fourier tail.
_PERIODIC_WITHIN = 1e-3


@dataclass(frozen=True)
class Field:
    """A function of x, y, z and perhaps t. An array given on the grid is constant on each cell."""

    name: str
    value: Any
    grid: Grid
    shape: tuple[int, ...] = ()

    def __call__(self, x: Floats, y: Floats, z: Floats, *time: float) -> Floats:
        """The values (points, *shape) at the positions x, y, z, each (points)."""
        values = self._evaluate(self.value, self.shape, (x, y, z, *time))
        if not (finite := np.isfinite(values)).all():
            first = int(np.argmin(finite.reshape(len(x), -1).all(axis=1)))
            kind = "NaN" if np.isnan(values[first]).any() else "infinite"
            raise InputError(f"{self.name} is {kind} at {place(first, x, y, z, *time)}; it must be finite")
        return values

    @property
    def is_sampled(self) -> bool:
        """Whether it was given at the grid points only."""

        def holds_array(value: Any) -> bool:
            return isinstance(value, np.ndarray) or (isinstance(value, tuple) and any(map(holds_array, value)))

        return holds_array(self.value)

    def _evaluate(self, value: Any, shape: tuple[int, ...], where: tuple[Any, ...]) -> Floats:
        if isinstance(value, tuple):
            return np.stack([self._evaluate(entry, shape[1:], where) for entry in value], axis=1)
        if isinstance(value, np.ndarray):
            value = on_grid(self.name, value, self.grid, shape)[nearest_point(self.grid, *where[:3])]
        elif isinstance(value, Formula):
            value = value(*where, box=self.grid.box)
        elif callable(value):
            try:
                value = value(*where)
            except TypeError as error:
                names = ", ".join("xyzt"[: len(where)])
                raise InputError(f"{self.name} must be a function of ({names}) on arrays: {error}") from error
            if shape and isinstance(value, list | tuple) and len(value) == shape[0]:
                entries = tuple((lambda *_, entry=entry: entry) for entry in value)
                return self._evaluate(entries, shape, where)
        wanted = (len(where[0]), *shape)
        if np.iscomplexobj(value) or np.shape(value) not in (shape, wanted):
            raise InputError(f"{self.name} must give real values of shape {wanted}, not {np.shape(value)}")
        return np.broadcast_to(np.asarray(value, dtype=np.float64), wanted)


@dataclass(frozen=True)
class Orientation:
    """A field of rotations."""

    field: Field

    @classmethod
    def of(cls, name: str, table: Initial | Target, grid: Grid) -> "Orientation":
        form = next(form for form in FORMS if getattr(table, form) is not None)
        return cls(Field(f"{name}.{form}", getattr(table, form), grid, _SHAPES[form]))

    def __call__(self, x: Floats, y: Floats, z: Floats, *time: float) -> Floats:
        """Unit quaternions (points, 4), of either sign."""
        values = self.field(x, y, z, *time)
        if self.field.shape == (3,):
            return quaternions.from_rotation_vector(values)
        from kinso3.so3.rotations import as_quaternions

        return as_quaternions(values, name=self.field.name)

    def check(self, *time: float) -> None:
        check_fits_box(self.field.name, lambda *at: quaternions.matrix_of(self(*at, *time)), self.field.grid)

    def steady_step(self, time: float, step: float, spacing: float, tolerance: float, least: float) -> float:
        """The step, halved until the field does nothing within it that its values at the two ends do not show.

        The field is looked at every ``spacing`` in time, at a few hundred points. A jump is closed in on until the
        step is under ``least``.
        """
        while step > least:
            shares = np.linspace(0, 1, min(max(int(step / spacing), 3), 1024) + 1)
            path = quaternions.matrix_of(np.array([self(*self._lookouts, time + step * each) for each in shares]))
            chord, moves = path[-1] - path[0], np.abs(np.diff(path, axis=0)).max(axis=(1, 2, 3))
            detour = np.abs(path - path[0] - shares[:, None, None, None] * chord).max()
            strays = step > spacing and detour > max(tolerance, 0.25 * np.abs(chord).max())
            if not (strays or moves.max() > max(tolerance, 0.9 * moves.sum())):
                break
            step /= 2
        return step

    @cached_property
    def _lookouts(self) -> tuple[Floats, Floats, Floats]:
        grid = self.field.grid
        chosen = np.random.default_rng(0).choice(grid.size, min(grid.size, 256), replace=False)
        i, j, k = np.unravel_index(chosen, grid.points)
        return grid.coordinates(0)[i], grid.coordinates(1)[j], grid.coordinates(2)[k]


def place(index: int, x: Floats, y: Floats, z: Floats, *time: float) -> str:
    return f"(x, y, z) = ({x[index]:.4g}, {y[index]:.4g}, {z[index]:.4g})" + "".join(f", t = {t:.4g}" for t in time)


def on_grid(name: str, array: Floats, grid: Grid, shape: tuple[int, ...]) -> Floats:
    """An array as (nx, ny, nz, *shape). Axes with one point may be left out of it."""
    full, lead = (*grid.points, *shape), array.shape[: array.ndim - len(shape)]
    if array.shape[len(lead) :] == shape:
        if lead == tuple(n for n in grid.points if n > 1):
            return array.reshape(full)
        if len(lead) in (0, 3) and all(n in (1, m) for n, m in zip(lead, grid.points, strict=False)):
            return np.broadcast_to(array, full)
    raise InputError(f"{name} has shape {array.shape}, but grid.points calls for {full}")


def nearest_point(grid: Grid, *position: Floats) -> tuple[Any, ...]:
    """The indices of the cells that hold these positions."""
    return tuple(
        np.rint(at * n / length).astype(int) % n for at, n, length in zip(position, grid.points, grid.box, strict=True)
    )


def sample_lines(grid: Grid, axis: int, along: Floats) -> list[Floats]:
    """x, y and z, each (lines · len(along)), of up to 64 grid lines parallel to an axis."""
    across = [np.zeros(1) if other == axis else grid.coordinates(other) for other in range(3)]
    # A fixed shuffle, because evenly spaced lines can all fall on the nodes of a wave.
    chosen = [np.random.default_rng(0).permutation(each)[:8] for each in across]
    lines = [np.repeat(each.ravel(), len(along)) for each in np.meshgrid(*chosen, indexing="ij")]
    lines[axis] = np.tile(along, len(lines[axis]) // len(along))
    return lines


def check_fits_box(name: str, values: Callable[[Floats, Floats, Floats], Floats], grid: Grid) -> None:
    """Refuse a field that is not periodic, or that varies along an axis with one point."""
    for axis, letter in enumerate("xyz"):
        along = np.array([0, 1, 0.137, 0.291, 0.5, 0.618, 0.853]) * grid.box[axis]
        lines = sample_lines(grid, axis, along)
        sampled = values(*lines).reshape(len(lines[0]) // len(along), len(along), -1)
        change, scale = np.abs(sampled - sampled[:, :1]), np.abs(sampled).max()
        if grid.points[axis] == 1 and change.max() > 1e-12 * scale:
            raise InputError(
                f"{name} depends on {letter}, but grid.points has one point along {letter}; "
                f"give that axis more points, or take {letter} out"
            )
        if (step := change[:, 1].max()) > _PERIODIC_WITHIN * scale:
            raise InputError(
                f"{name} is not periodic: it differs by {step:.3g} between {letter} = 0 and {letter} = "
                f"{grid.box[axis]:g}; build it from terms like cos(2*pi*{letter}/{grid.box[axis]:g}), "
                "or change grid.box"
            )
