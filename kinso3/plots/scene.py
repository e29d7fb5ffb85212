"""What a panel draws from: some results, a time, and the quantities read from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.results.result import Result

LABELS = {"density": r"density $\rho$", "roll": "roll angle", "yaw": "heading angle about $z$"}
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Scene:
    results: Sequence[Result]
    labels: Sequence[str]
    time: float
    shown: int = 0  # the result of a panel that can show only one
    normal: int | None = None  # the axis across which a three-dimensional box is cut
    steady: bool = False  # keep the scales the same at every time, for an animation

    @property
    def result(self) -> Result:
        return self.results[self.shown]

    @property
    def title(self) -> str:
        name = f"{self.labels[self.shown]}, " if len(self.results) > 1 else ""
        return f"{name}$t = {self.time:.4g}$"

    def each(self) -> Iterator[tuple[Result, str, dict[str, Any]]]:
        """Every result, with its label and a line style that shows through those drawn before it."""
        for index, (result, label) in enumerate(zip(self.results, self.labels, strict=True)):
            yield result, label, {"linestyle": _DASHES[index % 4], "color": f"C{index}"}

    def density_range(self) -> tuple[float, float]:
        """Never so narrow that rounding noise looks like structure."""
        fields = [each.density if self.steady else each.density[each._index(self.time)] for each in self.results]
        return widened(min(field.min() for field in fields), max(field.max() for field in fields))


def widened(low: float, high: float) -> tuple[float, float]:
    middle = (low + high) / 2
    half = (high - low) / 2 if high - low > 1e-7 * abs(middle) else 0.05 * abs(middle) or 1.0
    return float(middle - half), float(middle + half)


def active_axes(result: Result) -> list[int]:
    return [axis for axis in range(3) if result.density.shape[axis + 1] > 1]


def quantity(result: Result, name: str, where: tuple[Any, ...]) -> Floats:
    """The density, or an angle of Λ = R_z(yaw) R_y(pitch) R_x(roll), at an index into (time, x, y, z)."""
    if name == "density":
        return np.asarray(result.density[where])
    rotation = result.orientation[where]
    sine, cosine = (
        (rotation[..., 2, 1], rotation[..., 2, 2]) if name == "roll" else (rotation[..., 1, 0], rotation[..., 0, 0])
    )
    # Neither angle means anything where the heading is along z.
    return np.where(np.hypot(sine, cosine) > 1e-6, np.arctan2(sine, cosine), np.nan)


def mark_angles(axis: Any) -> None:
    axis.set_ticks(np.pi * np.array([-1, -0.5, 0, 0.5, 1]), labels=[r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"])
