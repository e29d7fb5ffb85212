"""The kinds of part that initial data are a sum of."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.fields import Field, place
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

    def defaults(self) -> dict[str, float]:
        """The keys of its table whose defaults depend on what a file holds."""
        return {}

    def concerns(self) -> dict[str, str]:
        """Reasons to distrust it, for the run to warn of and record."""
        return {}


@dataclass(frozen=True)
class Density:
    """A field that is checked not to be negative."""

    field: Field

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

    density: Callable[[Floats, Floats, Floats], Floats]
    orientation: Callable[[Floats, Floats, Floats], Floats]  # unit quaternions
    equilibrium: Equilibrium

    def coefficients(self, degree: int, points: slice) -> Floats:
        from kinso3.so3.wigner import wigner

        where = self.grid.positions(points)
        moments = self.equilibrium.moments(degree)[basis.labels(degree)[0]]
        return np.asarray(wigner(self.orientation(*where), degree) * moments * self.density(*where)[:, None])

    def degree_for(self, tail: float) -> int | None:
        return self.equilibrium.degree_for(tail)


@dataclass(frozen=True)
class Expanded(Part):
    """Coefficients known at the grid points only: ``read(points)`` gives (points, size(degree))."""

    degree: int
    read: Callable[[slice], Floats]
    from_run: bool = False  # Its degree was chosen for a run, and has a margin already.

    def coefficients(self, degree: int, points: slice) -> Floats:
        own = self.read(points)[:, : basis.size(degree)]
        if not np.isfinite(own).all():
            raise InputError(f"{self.name} holds NaN or infinity; it must be finite")
        if own.size and own[:, 0].min() < -1e-6 * np.abs(own).max():
            raise InputError(f"{self.name} has a negative density, {own[:, 0].min():.3g}; it must be zero or more")
        return np.pad(own, [(0, 0), (0, basis.size(degree) - own.shape[1])])

    def degree_for(self, tail: float) -> int:
        return self.degree
