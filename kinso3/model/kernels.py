"""Radial interaction kernels K of mass one in three dimensions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError


@dataclass(frozen=True)
class Kernel(ABC):
    radius: float

    @property
    def reach(self) -> float:
        """The distance beyond which K is zero, or negligible beside sampling noise."""
        return self.radius

    @abstractmethod
    def weight(self, distance: Floats) -> Floats:
        """K up to a constant factor, for distances within the reach."""

    @abstractmethod
    def defect(self, wave_number: Floats) -> Floats:
        """1 − K̂(|k|), to full relative accuracy however small the radius."""


class Ball(Kernel):
    def weight(self, distance: Floats) -> Floats:
        return np.ones_like(distance)

    def defect(self, wave_number: Floats) -> Floats:
        s = wave_number * self.radius
        large, square = np.maximum(s, 0.25), s * s
        series = square / 10 * (1 - square / 28 * (1 - square / 54 * (1 - square / 88 * (1 - square / 130))))
        return np.where(s < 0.25, series, 1 - 3 * (np.sin(large) - large * np.cos(large)) / large**3)


class Gaussian(Kernel):
    """The radius is the standard deviation along each axis."""

    @property
    def reach(self) -> float:
        return 5 * self.radius

    def weight(self, distance: Floats) -> Floats:
        return np.exp(-((distance / self.radius) ** 2) / 2)

    def defect(self, wave_number: Floats) -> Floats:
        return -np.expm1(-((wave_number * self.radius) ** 2) / 2)


@dataclass(frozen=True)
class Radial(Kernel):
    """K ∝ function(distance / unit) inside the radius."""

    function: Callable[[Floats], Floats]
    unit: float = 1.0

    def weight(self, distance: Floats) -> Floats:
        values = np.broadcast_to(np.asarray(self.function(distance / self.unit), float), distance.shape)
        if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
            raise InputError("model.kernel.shape must be finite, not negative and somewhere positive inside the radius")
        return values

    def defect(self, wave_number: Floats) -> Floats:
        nodes, gauss = np.polynomial.legendre.leggauss(8)
        panels = 240 + int(np.max(wave_number) * self.radius)
        distance = ((np.arange(panels)[:, None] + (nodes + 1) / 2) * self.radius / panels).ravel()
        mass = self.weight(distance) * (distance / self.radius) ** 2 * np.tile(gauss, panels)
        distinct, where = np.unique(wave_number, return_inverse=True)
        defects = np.array([_one_minus_sinc(k * distance) @ mass for k in distinct]) / mass.sum()
        return np.asarray(defects[where].reshape(np.shape(wave_number)))


def _one_minus_sinc(s: Floats) -> Floats:
    square = s * s
    series = square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    return np.where(s < 0.1, series, 1 - np.sinc(s / np.pi))


SHAPES: dict[str, type[Ball | Gaussian]] = {"ball": Ball, "gaussian": Gaussian}
