"""The result of a run, at any scale."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.paths import FilePath, expanded, with_ending, without_ending
from kinso3.base.text import suggestion
from kinso3.results import description, exports, findings, measures
from kinso3.results.contents import Contents, read_contents, write_contents
from kinso3.space.spectrum import interpolation

if TYPE_CHECKING:
    from kinso3.so3.expansion import Expansion


class Result:
    """What ``run`` and ``load`` give. Every dataset of the file is an array: ``result.density``, ``result["mass"]``."""

    time: Floats  # (T)
    x: Floats
    y: Floats
    z: Floats
    density: Floats  # (T, nx, ny, nz)
    flux: Floats  # (T, nx, ny, nz, 3, 3)
    orientation: Floats  # (T, nx, ny, nz, 3, 3)
    global_order: Floats  # (T)
    roll_winding: Floats  # (T, 3)

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def scale(self) -> str:
        return self._contents.identity.scale

    @property
    def case(self) -> str:
        """The case as TOML, with every default filled in. ``run`` and ``read_case`` take it as it is."""
        return self._contents.identity.case

    @property
    def status(self) -> str:
        """``complete``, ``running`` (also of a run that was killed), or why the run stopped."""
        return self._contents.progress.status

    @property
    def steps(self) -> int:
        return self._contents.progress.steps

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason that the run found to distrust itself."""
        return self._contents.progress.warnings

    @property
    def quality(self) -> Mapping[str, float]:
        """The solver's own figures, such as the largest spectral tails that it met."""
        return dict(self._contents.progress.quality)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the arrays."""
        return tuple(sorted({*self._contents.variables, *measures.NAMES}))

    def __getitem__(self, name: str) -> Floats:
        if name not in self:
            raise KeyError(self._missing(name))
        return np.asarray((self._whole if name in measures.NAMES else self._contents).variables[name].values)

    def __contains__(self, name: object) -> bool:
        return name in self._contents.variables or name in measures.NAMES

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_") or name not in self:
            raise AttributeError(name if name.startswith("_") else self._missing(name))
        return self[name]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.variables})

    def _missing(self, name: str) -> str:
        if name in ("distance", "energy"):
            return f'{name} is recorded when the whole f is evolved: set output.distribution = "final"'
        if name in ("relative_entropy", "free_energy", "dissipation", "minimum"):
            return f"{name} is recorded by a kinetic run with output.entropy = true"
        return f"the result has no {name!r}; {suggestion(str(name), self.variables)}"

    def _index(self, time: float | None) -> int:
        """Which save is at this time; the last for None."""
        if time is None:
            return len(self.time) - 1
        time = float(time)  # It may have had single precision.
        index = int(np.abs(self.time - time).argmin())
        if not abs(self.time[index] - time) <= max(1e-9 * self.time[-1], 2e-7 * self.time[index]):
            raise InputError(f"time {time:g} was not saved; the nearest saved time is {self.time[index]:.10g}")
        return index

    def _kept(self, name: str, time: float | None, key: str) -> Floats:
        index = self._index(time)
        if name in self:
            return np.asarray(self[name][index])
        if f"final_{name}" not in self:
            raise InputError(f'this result holds no {name}; complete a run with {key} = "final" or "all"')
        if index != len(self.time) - 1:
            raise InputError(f'this result holds its {name} at the end only; run it with {key} = "all"')
        return self[f"final_{name}"]

    def distribution(self, time: float | None = None, *, position: Sequence[float] | None = None) -> "Expansion":
        """The stored f at a saved time, the last by default.

        It has the batch shape (nx, ny, nz), or none at a ``position`` (x, y, z), which may lie between grid points.
        """
        from kinso3.so3.checks import real_array
        from kinso3.so3.expansion import adopt

        values = self._kept("distribution", time, "output.distribution")
        if position is None:
            return adopt(values.view())
        if (place := real_array(position, "position")).shape != (3,):
            raise InputError(f"position must be three numbers, x, y and z, not {position!r}")
        cells = np.multiply(place, values.shape[:3]) / self._box
        # On a grid plane only that plane is read.
        between = (np.abs(cells - np.rint(cells)) > 1e-12) & np.greater(values.shape[:3], 1)
        nearest = np.rint(cells).astype(int) % values.shape[:3]
        values = values[tuple(slice(None) if between[axis] else nearest[axis] for axis in range(3))]
        for cell in cells[between]:
            values = np.tensordot(interpolation(len(values), cell)[0], values, 1)
        return adopt(np.array(values))

    def particles(self, time: float | None = None) -> tuple[Floats, Floats]:
        """The stored positions (N, 3) and scalar-first quaternions (N, 4) at a saved time, the last by default."""
        return self._kept("positions", time, "particles.save"), self._kept("quaternions", time, "particles.save")

    @cached_property
    def _whole(self) -> Contents:
        """The contents with the measures, which a file of format 1, a running one and a result in memory lack."""
        stored = self._contents.variables
        if all(name in stored for name in measures.NAMES):
            return self._contents
        return replace(self._contents, variables={**stored, **measures.derived(self._contents)})

    @cached_property
    def _firm_windings(self) -> Floats:
        return findings.firm_windings(self)

    def _part(self, name: str, index: Any) -> Floats:
        """``self[name][index]``, with no more read than that."""
        values: Any = self._contents.variables[name].values
        return np.asarray(values[index])

    @property
    def _points(self) -> tuple[int, ...]:
        return len(self.x), len(self.y), len(self.z)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return tomllib.loads(self.case)

    @property
    def _box(self) -> tuple[float, ...]:
        return tuple(self._settings["grid"]["box"])

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the result file."""
        with exports.new_file(path, overwrite) as target:
            write_contents(target, self._whole)

    def to_xarray(self) -> Any:
        """An ``xarray.Dataset`` on the same arrays."""
        return exports.dataset(self._whole)

    def to_csv(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write every time series, one row for each saved time."""
        with exports.new_file(path, overwrite) as target:
            exports.write_csv(target, self._whole)

    def to_vtk(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fields for ParaView: a ``.pvd`` file, and a folder beside it with one image for each time."""
        with exports.new_file(with_ending(without_ending(path, ".vtk", ".vti", ".h5"), ".pvd"), overwrite) as target:
            exports.write_vtk(target, self._whole, self._box)

    def _repr_html_(self) -> str:
        return description.html_of(self)

    def __repr__(self) -> str:
        return (
            f"<Result {self.scale} {self._settings['model']['alignment']}, "
            f"{'×'.join(map(str, self._points))} points, {len(self.time)} times to t = {self.time[-1]:g}, "
            f"{self.status.partition(':')[0]}{f', {len(self.warnings)} warning(s)' if self.warnings else ''}>"
        )


def load(path: FilePath) -> Result:
    """The result in a file. Large arrays are read as they are used, and a run may still be writing the file."""
    return Result(read_contents(expanded(path)))
