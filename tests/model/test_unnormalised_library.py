"""The library calls for the unnormalised rules, against quadrature, Bessel functions and one another."""

import numpy as np
import pytest
from scipy import optimize, special
from scipy.spatial.transform import Rotation

import kinso3
from kinso3.so3 import Expansion, QuadratureGrid, VonMises

MODELS = ("jump", "gradual")
GRID = QuadratureGrid(24)


def order_at(concentration):
    first, second, third = special.ive([0, 1, 2], concentration)
    return (second - third) / (3 * (first - second))


def mixture(degree=14):
    one, other = (
        VonMises(noise, orientation=Rotation.random(random_state=seed)) for seed, noise in enumerate((0.7, 1))
    )
    return 1.7 * one.expansion(degree) + 0.8 * other.expansion(degree)


def test_the_thresholds_and_both_branches():
    found = kinso3.phase_transition(0.2)
    least = optimize.minimize_scalar(lambda k: k / order_at(k), (1, 2, 3)).fun
    assert (found.lower_density, found.upper_density) == pytest.approx((0.2 * least, 1.2), rel=1e-12)
    assert least == pytest.approx(4.58323377, abs=1e-8)
    assert found.order(found.lower_density) == pytest.approx(0.42317390, abs=1e-8)
    for stable, concentrations in ((True, [[2.0, 3], [10, 500]]), (False, [0.01, 1, 1.9])):
        orders = np.vectorize(order_at)(concentrations)
        assert np.allclose(found.order(0.2 * np.divide(concentrations, orders), stable=stable), orders, atol=1e-10)
    assert np.isnan([*found.order([0, 0.9]), found.order(1.21, stable=False)]).all()
    assert (found.order(1e300), found.order(1.2, stable=False)) == (1, 0)


@pytest.mark.parametrize("given", [None, np.array([[0.3, 1, 0], [-2, 0.1, 0.5], [0.2, 0, -1]])])
def test_the_operators_against_their_weak_forms(given):
    f, noise = mixture(), 0.6
    flux, values, a = f.flux if given is None else given, GRID.evaluate(f), GRID.rotations
    law = np.exp(np.tensordot(a, flux) / (2 * noise))
    jump = kinso3.collision(f, "jump", noise, normalised=False, target=given)
    assert np.abs(GRID.evaluate(jump.with_degree(24)) - (2.5 * law / GRID.integrate(law) - values)).max() < 1e-11
    # The generator takes A to (J − A Jᵀ A)/2 − 2DA.
    moved = np.einsum("abc,abcij->ij", GRID.weights * values, (flux - a @ flux.T @ a) / 2 - 2 * noise * a)
    gradual = kinso3.collision(f, "gradual", noise, normalised=False, target=given)
    assert np.abs(gradual.flux - moved).max() < 1e-13 and gradual.density == 0


@pytest.mark.parametrize("alignment", MODELS)
def test_the_steady_states_are_steady_and_give_no_warning(alignment):
    concentration, turned = 3.0, Rotation.random(random_state=4)
    flock = (
        0.5 * concentration / order_at(concentration) * VonMises(1 / concentration, orientation=turned).expansion(20)
    )
    both = Expansion([flock.coefficients, 2 * VonMises(np.inf).expansion(20).coefficients])
    assert np.abs(kinso3.collision(both, alignment, 0.5, normalised=False).coefficients).max() < 1e-12
    found = kinso3.entropies(both, alignment, 0.5, normalised=False)
    assert np.abs([found.relative_entropy, found.dissipation]).max() < 1e-11
    assert found.free_energy[1] == pytest.approx(0.5 * 2 * np.log(2))


@pytest.mark.parametrize("alignment", MODELS)
def test_the_free_energy_falls_at_the_rate_of_dissipation(alignment):
    f, noise = mixture(), 0.4
    found, values = kinso3.entropies(f, alignment, noise, normalised=False), GRID.evaluate(f)
    assert found.free_energy == pytest.approx(noise * GRID.integrate(values * np.log(values)) - (f.flux**2).sum() / 4)
    change = 1e-5 * kinso3.collision(f, alignment, noise, normalised=False, degree=15)
    before, after = (kinso3.entropies(g, alignment, noise, normalised=False) for g in (f - change, f + change))
    assert (before.free_energy - after.free_energy) / 2e-5 == pytest.approx(found.dissipation, rel=1e-6)


@pytest.mark.parametrize("follows", [True, False])
@pytest.mark.parametrize(
    ("density", "state"), [(2.32, "ordered"), (2.32, "unstable"), (2.32, "uniform"), (3.5, "uniform")]
)
@pytest.mark.parametrize("alignment", MODELS)
def test_the_spectrum_is_that_of_the_differenced_operator(alignment, density, state, follows):
    noise, degree = 0.5, 6 if alignment == "gradual" and state != "uniform" else 2
    order = 0 if state == "uniform" else kinso3.phase_transition(noise).order(density, stable=state == "ordered")
    steady = density * VonMises(noise / (density * order) if order else np.inf).expansion(degree)
    pushes = Expansion(1e-5 * np.eye(steady.coefficients.size)[1:])
    options = {"normalised": False, "degree": degree, "target": None if follows else steady.flux}
    up, down = (kinso3.collision(steady + sign * pushes, alignment, noise, **options) for sign in (1, -1))
    plain = np.sort(np.linalg.eigvals((down - up).coefficients[:, 1:] / 2e-5).real)
    if follows and order:
        turning = np.abs(plain) < 1e-4
        assert turning.sum() == 3
        plain = plain[~turning]
    found = kinso3.relaxation_spectrum(
        alignment, noise, normalised=False, density=density, state=state, self_consistent=follows, count=3
    )
    expected = np.repeat(found.rates, np.minimum(found.multiplicities, 20).astype(int))[:20]
    assert np.allclose(plain[: len(expected)], expected, atol=2e-4)
    assert (found.rates[0] < 0) == (follows and (state == "unstable" or density > 3))


@pytest.mark.parametrize("alignment", MODELS)
def test_the_slowest_rate_vanishes_at_both_thresholds(alignment):
    found = kinso3.phase_transition(0.3)
    for density, state in ((found.lower_density, "ordered"), (found.upper_density, "uniform")):
        rates = kinso3.relaxation_spectrum(alignment, 0.3, normalised=False, density=density, state=state).rates
        assert abs(rates[0]) < 1e-10


def test_a_dense_flock_relaxes_as_a_normalised_one_does_at_its_own_rate():
    dense = kinso3.relaxation_spectrum("gradual", 0.01, normalised=False, density=9, count=4)
    assert np.allclose(dense.rates / 9, kinso3.relaxation_spectrum("gradual", 0.01 / 9, count=4).rates, rtol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kinso3.relaxation_spectrum("jump", 1, normalised=False, density=5), "two states"),
        (lambda: kinso3.relaxation_spectrum("jump", 1, normalised=False, state="ordered"), "no ordered flock"),
        (lambda: kinso3.relaxation_spectrum("jump", 1, normalised=False, state="orderd"), "ordered"),
        (lambda: kinso3.relaxation_spectrum("gradual", 1e-4, normalised=False), "density/noise"),
        (lambda: kinso3.relaxation_spectrum("jump", 1, state="uniform"), "normalised=False"),
        (lambda: kinso3.relaxation_spectrum("jump", 1, normalised="false"), "True or False"),
        (lambda: kinso3.collision(mixture(2), "jump", 1, normalised=False, target=[1, 0, 0, 0]), "flux"),
        (lambda: kinso3.collision(mixture(2), "jump", profile=np.exp, normalised=False), "no profile"),
        (lambda: kinso3.phase_transition(0), "noise"),
        (lambda: kinso3.phase_transition(1).order(-1), "density"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(kinso3.InputError, match=message):
        call()
