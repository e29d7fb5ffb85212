"""The distance between the last fields of two runs, whatever their grids."""

from dataclasses import dataclass

import numpy as np

from kinso3.base.arrays import Floats


@dataclass(frozen=True)
class Fields:
    """ρ and J at one time. At the particle scale they are ``averaged`` over the cells."""

    density: Floats  # (nx, ny, nz)
    flux: Floats  # (nx, ny, nz, 3, 3)
    averaged: bool = False


@dataclass(frozen=True)
class Distance:
    """Root mean squares over the grid. The first three are relative; ``total`` takes ρ and J together."""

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


def distance(fields: Fields, reference: Fields) -> Distance:
    """How far ``fields`` are from the reference, on their own grid."""
    from kinso3.so3.nearest import nearest_quaternion

    density, flux = (
        resample(values, fields.density.shape, from_cells=reference.averaged, to_cells=fields.averaged)
        for values in (reference.density, reference.flux)
    )
    # J is measured with the paper's product, A·B = tr(AᵀB)/2.
    gaps = np.array([np.sum((fields.density - density) ** 2), np.sum((fields.flux - flux) ** 2) / 2])
    norms = np.array([np.sum(density**2), np.sum(flux**2) / 2])
    own, other = nearest_quaternion(fields.flux), nearest_quaternion(flux)
    chord = np.minimum(np.linalg.norm(own - other, axis=-1), np.linalg.norm(own + other, axis=-1))
    return Distance(
        total=float(np.sqrt(gaps.sum() / (norms.sum() or 1.0))),
        density=float(np.sqrt(gaps[0] / (norms[0] or 1.0))),
        flux=float(np.sqrt(gaps[1] / (norms[1] or 1.0))),
        orientation=float(np.sqrt(np.mean((4 * np.arcsin(chord / 2)) ** 2))),
    )
