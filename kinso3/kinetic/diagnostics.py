"""What a run records of the whole f. Each figure is a mean over the box, or the root of one."""

from collections.abc import Iterator

import numpy as np

from kinso3.base.accuracy import Accuracy
from kinso3.base.arrays import Floats
from kinso3.base.solver import Variable
from kinso3.kinetic import reductions
from kinso3.kinetic.equation import PIECE, KineticEquation
from kinso3.so3.quaternions import matrix_of


def relaxation(equation: KineticEquation, slot: int, spare: int, time: float) -> dict[str, Variable]:
    """The energy by degree and the distance to ρ M_Λ. The slot ``spare`` is overwritten."""
    modes, slab, state = equation.modes, equation.slab, equation.bank[slot]

    def mean_energy(values: Floats) -> Floats:
        energy = reductions.energies(values, modes.labels[0], equation.scale).sum(axis=1)
        return slab.world.total(energy) / slab.grid.size * equation.scale**2

    equation.subtract_equilibrium(slot, spare, time)
    distance = float(np.sqrt(mean_energy(equation.bank[spare]).sum()))
    return {
        "distance": Variable(distance, (), "L2 distance from f to rho M_Lambda"),
        "energy": Variable(mean_energy(state), ("degree",), "part of the squared L2 norm of f in each degree"),
    }


def coefficients(equation: KineticEquation, slot: int) -> Iterator[Floats]:
    """This rank's f in the library's convention, a few points (points, size) at a time."""
    count, length = equation.slab.count, max(1, PIECE // equation.modes.count)
    for start in range(0, count, length):
        yield equation.modes.coefficients_out(equation.bank[slot, :, start : min(start + length, count)])


def entropy(
    equation: KineticEquation, slot: int, time: float, alignment: str, accuracy: Accuracy
) -> dict[str, Variable]:
    from kinso3.model.entropy import entropies_of
    from kinso3.so3.expansion import adopt

    world, sums, least, start = equation.slab.world, np.zeros(3), np.inf, 0
    warned = ""
    centres = matrix_of(equation.modes.rotations_out(equation.targets(slot, time).T))
    for piece in coefficients(equation, slot):
        own, warning = entropies_of(adopt(piece), alignment, equation.equilibrium, centres[start : start + len(piece)])
        warned = warned or warning
        sums += own.relative_entropy.sum(), own.free_energy.sum(), own.dissipation.sum()
        least, start = min(least, own.minimum.min()), start + len(piece)
    for warning in filter(None, world.everyone(warned)):
        accuracy.warn("dissipation", f"at t = {time:.4g} {warning}; raise grid.degree")
    relative, free, dissipation = (world.total(sums) / equation.slab.grid.size).tolist()
    return {
        "relative_entropy": Variable(relative, (), "entropy of f relative to rho M_Lambda"),
        "free_energy": Variable(free, (), "D f ln f - Lambda . J, integrated"),
        "dissipation": Variable(dissipation / equation.epsilon, (), "rate at which alignment lowers the free energy"),
        "minimum": Variable(-world.largest(-float(least)), (), "least value of f on the quadrature grid"),
    }
