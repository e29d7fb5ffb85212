"""The distance between the last fields of two runs, whatever their grids."""

from dataclasses import dataclass, replace

import numpy as np

from kinso3.base.arrays import Floats


@dataclass(frozen=True)
class Fields:
    """ρ and J at one time. At the particle scale they are ``averaged`` over the cells."""

    density: Floats  # (nx, ny, nz)
    flux: Floats  # (nx, ny, nz, 3, 3)
    averaged: bool = False
    fronts: bool = False  # whether any were captured


@dataclass(frozen=True)
class Distance:
    """Root mean squares or means over the grid. The first three are relative; ``total`` takes ρ and J together."""

    total: float
    density: float
    flux: float
    orientation: float  # the angle between the two Λ, in radians


def resample(values: Floats, points: tuple[int, ...], *, from_cells: bool = False, to_cells: bool = False) -> Floats:
    """The Fourier interpolant of ``values`` (nx, ny, nz, ...) at the points of another grid of the same box.

    Either side may hold averages over the cells that are centred on its points.
    """
    for axis, new in enumerate(points):
        old = values.shape[axis]
        if old == new and from_cells == to_cells:
            continue
        modes = np.arange(-(old // 2), old // 2 + 1)
        weights = np.where(2 * np.abs(modes) == old, 0.5, 1.0)
        weights = weights * np.sinc(modes / new) ** to_cells / np.sinc(modes / old) ** from_cells
        spectrum = np.moveaxis(np.fft.fft(values, axis=axis, norm="forward"), axis, 0)
        # Modes that the new grid cannot tell apart are summed, so that these are true values at its points.
        folded = np.zeros((new, *spectrum.shape[1:]), dtype=np.complex128)
        np.add.at(folded, modes % new, (spectrum[modes].T * weights).T)
        values = np.moveaxis(np.fft.ifft(folded, axis=0, norm="forward").real, 0, axis)
    return values


def on_common_grid(fields: Fields, reference: Fields) -> Fields:
    """``fields`` with at least the reference's points, so that nothing in the reference falls between them."""
    points = tuple(map(max, fields.density.shape, reference.density.shape))
    return replace(fields, density=resample(fields.density, points), flux=resample(fields.flux, points))


def distance(fields: Fields, reference: Fields, mean: bool = False) -> Distance:
    """How far ``fields`` are from the reference, on their own grid.

    A front that is smeared over a few cells has an error of order one in the ``mean``, but of order 1/2 in squares.
    """
    from kinso3.so3.nearest import nearest_quaternion

    density, flux = (
        resample(values, fields.density.shape, from_cells=reference.averaged, to_cells=fields.averaged)
        for values in (reference.density, reference.flux)
    )
    # J is measured with the paper's product, A·B = tr(AᵀB)/2.
    gaps = (fields.density - density) ** 2, np.sum((fields.flux - flux) ** 2, axis=(-2, -1)) / 2
    norms = density**2, np.sum(flux**2, axis=(-2, -1)) / 2
    own, other = nearest_quaternion(fields.flux), nearest_quaternion(flux)
    chord = np.minimum(np.linalg.norm(own - other, axis=-1), np.linalg.norm(own + other, axis=-1))

    def size(squares: Floats) -> float:
        return float(np.mean(np.sqrt(squares)) if mean else np.sqrt(np.mean(squares)))

    return Distance(
        total=size(gaps[0] + gaps[1]) / (size(norms[0] + norms[1]) or 1.0),
        density=size(gaps[0]) / (size(norms[0]) or 1.0),
        flux=size(gaps[1]) / (size(norms[1]) or 1.0),
        orientation=size((4 * np.arcsin(chord / 2)) ** 2),
    )
