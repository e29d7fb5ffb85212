"""The von Mises distribution, against its definition."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_simpson
from scipy.special import ive

from kinso3 import InputError, so3
from kinso3.so3.quaternions import from_rotation_vector, product
from kinso3.so3.radial import von_mises_moments

CENTRE = from_rotation_vector(np.array([0.4, -1.0, 2.0]))
NOISES = [1e-4, 1e-3, 1e-2, 0.1, 1, 1e2, 1e4]


def angles(noise):
    return np.linspace(0, min(np.pi, 12 * np.sqrt(noise)), 4001)


def exact_bessel(order, argument):
    """The power series of I, in integers scaled by 2^4000."""
    half = Fraction(argument) / 2
    term, total, k = int(2**4000 * half**order / math.factorial(order)), 0, 0
    while term > total >> 100:
        total, k = total + term, k + 1
        term = term * half.numerator**2 // (half.denominator**2 * k * (k + order))
    return total


@pytest.mark.parametrize("noise", NOISES)
def test_moments_against_exact_arithmetic(noise):
    found, argument = so3.VonMises(noise).moments(40), Fraction(1 / noise).limit_denominator(10**6)
    bessel = {l: exact_bessel(l, argument) for l in (0, 1, 2, 3, 40, 41)}
    for l in (0, 1, 2, 40):
        exact = (bessel[l] - bessel[l + 1]) / ((2 * l + 1) * (bessel[0] - bessel[1]))
        assert found[l] == pytest.approx(exact, rel=2e-13, abs=0)


def test_moments_at_the_extremes():
    assert von_mises_moments(np.inf, 2).tolist() == [1, 0, 0]
    assert von_mises_moments(1e-300, 2).tolist() == [1, 1, 1]
    below, above = (von_mises_moments(noise, 10000) for noise in (np.nextafter(1e-7, 0), 1e-7))
    assert np.abs(below / above - 1).max() < 1e-11


@pytest.mark.parametrize("noise", [*NOISES, 1e-10, np.inf])
def test_the_density_has_mass_one(noise):
    theta = angles(noise)
    points = product(CENTRE, from_rotation_vector(theta[:, None] * [0.6, 0, 0.8]))
    density = so3.VonMises(noise, orientation=CENTRE)(points)
    mass = np.trapezoid(density * 2 / np.pi * np.sin(theta / 2) ** 2, theta)
    assert mass == pytest.approx(1, abs=1e-12 if noise >= 1e-4 else 1e-10)


def test_density_and_coefficients_follow_the_formula():
    centres = so3.VonMises(np.inf).sample(2, seed=0)
    law = so3.VonMises(0.2, orientation=centres)

    def formula(a):
        return np.exp(5 * (np.einsum("cij,nij->cn", centres, a) - 3) / 2) / (ive(0, 5) - ive(1, 5))

    points = so3.VonMises(1.0).sample(7, seed=1)
    assert np.allclose(law(points), formula(points), rtol=1e-13, atol=0)
    for degree in (6, 33):
        assert np.abs(so3.project(formula, degree).coefficients - law.expansion(degree).coefficients).max() < 1e-13
    assert np.abs(so3.project(law, 2).orientation - centres).max() < 1e-14


@pytest.mark.parametrize("noise", [*NOISES, np.inf])
def test_samples_follow_the_law(noise):
    draws = so3.VonMises(noise, orientation=CENTRE).sample(50000, seed=1)
    vectors = so3.as_scipy(so3.as_matrices(CENTRE).T @ draws).as_rotvec()
    theta, drawn = angles(noise), np.linalg.norm(vectors, axis=1)
    mass = cumulative_simpson(np.exp((np.cos(theta) - 1) / noise) * np.sin(theta / 2) ** 2, x=theta, initial=0)
    assert stats.kstest(drawn, lambda x: np.interp(x, theta, mass / mass[-1])).pvalue > 1e-3
    # A coordinate of a uniform axis is uniform.
    assert stats.kstest(vectors @ [0.36, 0.48, 0.8] / drawn, stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_a_seed_repeats_and_a_batch_is_independent():
    law = so3.VonMises(0.5, orientation=[CENTRE, CENTRE])
    first, second = draws = law.sample(5, seed=3)
    assert np.array_equal(draws, law.sample(5, seed=np.random.default_rng(3)))
    assert not np.allclose(first, second)
    assert law.sample(0).shape == (2, 0, 3, 3)


@pytest.mark.parametrize("noise", [0, -1, np.nan, "0.1", [0.1, 0.2], True, 1e-30])
def test_bad_noise_is_refused(noise):
    with pytest.raises(InputError, match="noise"):
        so3.VonMises(noise)
