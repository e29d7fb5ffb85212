"""The kinetic solver's watch on its spectra, its density and its Λ."""

import numpy as np

from kinso3.base.accuracy import LEAST_MARGIN, Accuracy
from kinso3.base.arrays import Floats
from kinso3.base.errors import RunError
from kinso3.case.fields import place
from kinso3.kinetic.equation import KineticEquation
from kinso3.kinetic.transport import batch_rows
from kinso3.model.equilibrium import MAX_DEGREE
from kinso3.so3.nearest import margin
from kinso3.space.spectrum import fourier_tail, powers, tail_start


def watch_spectra(accuracy: Accuracy, equation: KineticEquation, slot: int, time: float, averaged: bool) -> None:
    """The relative L² tails, in the degree and along each axis, and all that ``watch_fields`` looks at."""
    least = watch_fields(accuracy, equation, slot, time, averaged)
    modes, slab, state = equation.modes, equation.slab, equation.bank[slot]
    world, grid = slab.world, slab.grid
    # At one point the closed modes are ρ and J themselves, and nothing is cut off.
    if grid.active or not modes.closed:
        tail = equation.wigner_tail(slot)
        accuracy.highest("wigner_tail", tail)
        if tail > accuracy.limit:
            more = min(modes.degree + max(4, modes.degree // 2), MAX_DEGREE)
            accuracy.warn(
                "wigner_tail",
                f"under-resolved in the attitude from t = {time:.4g}: degree {modes.degree} holds {tail:.1e} of "
                f"f (limit {accuracy.limit:.0e}); raise grid.degree, say to {more}",
            )
    if not grid.active:
        return
    low = slab.whole_rows(state[[0, *modes.flux_rows], : slab.count] / equation.scale).reshape(-1, *grid.points)
    spectra = [world.total(powers(low, axis)) for axis in range(3)]
    starts = [tail_start(power, count) for power, count in zip(spectra, grid.points, strict=True)]
    squares, batch = np.zeros(4), 4 * batch_rows(slab, modes.count)
    weights = np.sqrt(2 * modes.labels[0, :, None] + 1.0) / equation.scale
    for start in range(0, modes.count, batch):
        rows = state[start : start + batch, : slab.count] * weights[start : start + batch]
        squares[3] += np.vdot(rows, rows)
        squares[:3] += fourier_tail(slab.whole_rows(rows).reshape(-1, *grid.points), starts) ** 2
    *tails, total = world.total(squares)
    relative = np.sqrt(np.array(tails) / (total or 1.0))
    if least is not None:
        # An error in J turns Λ by its size over the margin, which matters where the density or the order is low.
        in_flux = slab.whole_rows(equation.flux(slot) / equation.scale).reshape(-1, *grid.points)
        relative = np.maximum(relative, np.sqrt(world.total(fourier_tail(in_flux, starts) ** 2) / grid.size) / least)
    accuracy.fourier_tails(time, relative.tolist(), grid.points)


def watch_fields(accuracy: Accuracy, equation: KineticEquation, slot: int, time: float, averaged: bool) -> float | None:
    """The sign of ρ and, if Λ is ``averaged`` from f, how well it is defined. If it is, gives the least margin."""
    slab, world = equation.slab, equation.slab.world
    density = equation.bank[slot, 0, : slab.count] / equation.scale
    deficit = world.largest(-density.min())
    if not deficit < 1:
        raise RunError(
            f"the solution blew up at t = {time:.6g}, where the density fell to {-deficit * equation.scale:.3g}; "
            "raise grid.points and grid.degree, and lower time.step if it is set"
        )
    if deficit > accuracy.limit:
        accuracy.warn(
            "negative_density",
            f"the density is negative ({-deficit * equation.scale:.2g}) at t = {time:.4g}; raise grid.points "
            "and grid.degree",
        )
    if not averaged:
        return None
    flux = equation.flux(slot) / equation.scale
    margins = _margins(flux)
    if equation.smoothed:
        margins = np.minimum(margins, _margins(flux + equation.smoothing_offset(flux)))
    worst = int(margins.argmin())
    least, point = min(world.everyone((float(margins[worst]), slab.points.start + worst)))
    mean = float(world.total(density.sum())) / slab.grid.size
    share = max(least, 0.0) / (2 * equation.equilibrium.moments(1)[1] * mean or 1.0)
    accuracy.lowest("margin", share)
    where = f" at {place(0, *slab.grid.positions(slice(point, point + 1)))}" if slab.grid.active else ""
    if world.largest(equation.solve.unsettled) or share < LEAST_MARGIN:
        accuracy.warn(
            "undefined_average",
            f"Λ is undefined or nearly so{where} by t = {time:.4g} (a vacuum, a uniform f or a defect): the "
            "orientation there, and what aligns with it, is arbitrary; raise initial.density, lower "
            "initial.noise, or give model.target",
        )
    return least if share >= LEAST_MARGIN else None


def _margins(flux: Floats) -> Floats:
    return margin(flux.T.reshape(-1, 3, 3))
