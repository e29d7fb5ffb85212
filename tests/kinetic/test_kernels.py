"""Each compiled kernel against a plain statement of what it computes."""

import numpy as np
import pytest

import kinso3
from kinso3.kinetic import diagnostics, reductions
from kinso3.so3 import Expansion, QuadratureGrid
from support import MODELS, small_case

pytestmark = pytest.mark.filterwarnings("ignore::kinso3.base.errors.TrustWarning")


def equation_with_noise(alignment, points, degree, size, changes=None):
    changes = {"grid.degree": degree, "output.distribution": "final", "grid.box": [1, 1, 1]} | (changes or {})
    equation = kinso3.Simulation(small_case(alignment, points, changes))._solver.equation
    count = equation.slab.count
    noise = np.random.default_rng(degree).normal(size=(2, equation.modes.count, count))
    equation.bank[:2, :, :count] = equation.bank[0, :, :count] + size * noise
    return equation


def expansion(equation, slot):
    values = np.concatenate(list(diagnostics.coefficients(equation, slot)))
    return Expansion(values.reshape(*equation.slab.grid.points, -1))


@pytest.mark.parametrize("points", [(5, 1, 1), (1, 6, 7), (4, 3, 5), (33, 1, 34), (1, 259, 2), (2, 1, 258)])
def test_transport(points):
    equation = equation_with_noise("jump", points, 3, 1.0)
    equation.explicit([0, 1], [0.3, 0.7], [0.01, -0.02], 2)
    first, second, grid = expansion(equation, 0), expansion(equation, 1), QuadratureGrid(4)
    values, expected = grid.evaluate(0.01 * first - 0.02 * second), 0.3 * first + 0.7 * second
    for axis, count in enumerate(points):
        waves = 2j * np.pi * np.fft.fftfreq(count, 1 / count).reshape(-1, *[1] * (5 - axis))
        slope = np.fft.ifft(waves * np.fft.fft(values, axis=axis), axis=axis).real
        expected = expected - grid.project(grid.rotations[..., axis, 0] * slope, degree=3)
    assert np.abs((expansion(equation, 2) - expected).coefficients).max() < 1e-11


@pytest.mark.parametrize("tau", [1e-3, 1.0, 1e8])
@pytest.mark.parametrize("degree", [1, 2, 7, 13])
@pytest.mark.parametrize("alignment", MODELS)
def test_the_implicit_solve_is_self_consistent(alignment, degree, tau):
    equation = equation_with_noise(alignment, (1, 11, 1), degree, 0.01)
    equation.implicit(0.0, 0.2 * tau, 0, 2)
    source, f = expansion(equation, 0), expansion(equation, 2)
    residual = f - tau * kinso3.collision(f, alignment, 0.8, degree=degree) - source
    assert np.abs(residual.coefficients).max() < 1e-11 * (1 + tau)


def test_newton_finds_the_maximum_far_from_equilibrium():
    """Two sharp populations nearly half a turn apart: the average of the source is a poor first guess."""
    parts = [
        {"density": 0.5, "noise": 0.3},
        {"density": 0.5, "noise": 0.1, "rotation_vector": ["2.9*cos(2*pi*z)", "2.9*sin(2*pi*z)", 0]},
    ]
    equation = equation_with_noise("gradual", (1, 1, 16), 24, 0.0, {"initial": parts, "model.noise": 0.1})
    equation.implicit(0.0, 0.2 * 3, 0, 2)
    source, f = expansion(equation, 0), expansion(equation, 2)
    assert np.abs(f.orientation - source.orientation).max() > 0.1
    residual = f - 3 * kinso3.collision(f, "gradual", 0.1, degree=24) - source
    assert np.abs(residual.coefficients).max() < 1e-10
    assert equation.solve.unsettled == 0


def test_reductions():
    equation = equation_with_noise("jump", (1, 13, 1), 4, 1.0)
    bank, slots, weights = equation.bank, np.array([1, 0]), np.array([2.0, -3.0])
    assert reductions.largest(bank, slots, weights) == pytest.approx(np.abs(2 * bank[1] - 3 * bank[0]).max(), rel=1e-14)
    energy = reductions.energies(bank[0], equation.modes.labels[0], 1.0)[:, :13]
    np.testing.assert_allclose(energy.T, expansion(equation, 0).energy_by_degree[0, :, 0], rtol=1e-12)
    bank[1, 5, 3] = np.nan
    assert np.isnan(reductions.largest(bank, slots, weights))
