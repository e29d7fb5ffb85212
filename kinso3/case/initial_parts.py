"""The kinds of part that initial data are a sum of."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.fields import Field, Orientation, place
from kinso3.case.grid_arrays import interpolated_density
from kinso3.case.jumps import Probe
from kinso3.model.equilibrium import Equilibrium
from kinso3.so3 import basis
from kinso3.space.grid import Grid


@dataclass(frozen=True)
class Part(ABC):
    """One term of f at t = 0. ``name`` is its key in the case, such as ``initial.0``."""

    name: str
    grid: Grid

    @abstractmethod
    def coefficients(self, degree: int, points: slice) -> Floats:
        """Its coefficients (points, size) at a run of grid points, which are counted in C order."""

    @abstractmethod
    def degree_for(self, tail: float) -> int | None:
        """The degree that resolves it to this relative L² tail; None if no allowed degree does."""

    def probe(self) -> Probe | None:
        """A few numbers (points, ...) that follow it anywhere in the box, if it is known between grid points."""
        return None

    def defaults(self) -> dict[str, float]:
        """The keys of its table whose defaults depend on what a file holds."""
        return {}

    def warnings(self) -> dict[str, str]:
        """Reasons to distrust it, for the run to warn of and record."""
        return {}


@dataclass(frozen=True)
class Density:
    """A field that is checked not to be negative."""

    field: Field

    @classmethod
    def on_grid(cls, given: Field, flexible: bool) -> "Density":
        """With an array checked against the grid. On a ``flexible`` one, a coarser array is interpolated."""
        field = given.with_arrays_placed(flexible)
        return cls(
            replace(field, value=interpolated_density(field.value, field.grid.points)) if field.is_sampled else field
        )

    def __call__(self, x: Floats, y: Floats, z: Floats) -> Floats:
        values = self.field(x, y, z)
        if values.size and values.min() < -1e-14 * max(1.0, values.max()):
            raise InputError(
                f"{self.field.name} is negative ({values.min():.3g}) at "
                f"{place(int(values.argmin()), x, y, z)}; a density must be zero or more"
            )
        return np.maximum(values, 0.0)


@dataclass(frozen=True)
class Aligned(Part):
    """density(x) · M about orientation(x). Both are functions of x, y, z, each (points), anywhere in the box."""

    density: Density
    orientation: Orientation
    equilibrium: Equilibrium

    def coefficients(self, degree: int, points: slice) -> Floats:
        from kinso3.so3.wigner import wigner

        where = self.grid.positions(points)
        moments = self.equilibrium.moments(degree)[basis.labels(degree)[0]]
        return np.asarray(wigner(self.orientation(*where), degree) * moments * self.density(*where)[:, None])

    def degree_for(self, tail: float) -> int | None:
        return self.equilibrium.degree_for(tail)

    def probe(self) -> Probe | None:
        if self.orientation.field.is_sampled:
            return None if self.density.field.is_sampled else self.density
        if self.density.field.is_sampled:
            return self.orientation.matrices
        return partial(low_moments, self.density, self.orientation, self.equilibrium.moments(1)[1])


def low_moments(density: Probe, orientation: Orientation, order: float, x: Floats, y: Floats, z: Floats) -> Floats:
    """ρ and J, (points, 10), of an aligned part whose c1 is ``order``."""
    flux = order * orientation.matrices(x, y, z).reshape(-1, 9)
    return np.asarray(np.column_stack([np.ones(len(flux)), flux]) * density(x, y, z)[:, None])


@dataclass(frozen=True)
class Expanded(Part):
    """Coefficients known at the grid points only: ``read(points)`` gives (points, size(degree))."""

    degree: int
    read: Callable[[slice], Floats]
    from_run: bool = False  # Its degree was chosen for a run, and has a margin already.
    between: Probe | None = None
    at: Probe | None = None  # The coefficients anywhere, if there is a probe ``between`` the grid points.
    rippled: bool = False  # A solver or an interpolation made it, so its density may dip below zero.

    def probe(self) -> Probe | None:
        return self.between

    def warnings(self) -> dict[str, str]:
        from kinso3.so3.transform import synthesise

        points = [] if self.from_run else np.unique(np.linspace(0, self.grid.size - 1, 8).astype(int)).tolist()
        for point in points:
            values = synthesise(self.coefficients(self.degree, slice(point, point + 1)), max(self.degree, 8))
            if values.min() < -0.01 * values.max():
                return {
                    "negative": f"{self.name} falls to {values.min():.3g}, against a peak of {values.max():.3g}, so "
                    "it is not a density; give a function that is not negative, or a higher degree"
                }
        return {}

    def coefficients(self, degree: int, points: slice) -> Floats:
        own = self.read(points)[:, : basis.size(degree)]
        if not np.isfinite(own).all():
            raise InputError(f"{self.name} holds NaN or infinity; it must be finite")
        if not self.rippled and own.size and own[:, 0].min() < -1e-6 * np.abs(own).max():
            raise InputError(f"{self.name} has a negative density, {own[:, 0].min():.3g}; it must be zero or more")
        return np.pad(own, [(0, 0), (0, basis.size(degree) - own.shape[1])])

    def degree_for(self, tail: float) -> int:
        return self.degree
