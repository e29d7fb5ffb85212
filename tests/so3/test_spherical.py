"""Agreement with spherical and quaternionic. Only this file imports them, since that is slow."""

import numpy as np
import pytest

from kinso3 import so3
from kinso3.so3 import basis
from kinso3.so3.wigner import wigner

quaternionic = pytest.importorskip("quaternionic")
spherical = pytest.importorskip("spherical")

pytestmark = pytest.mark.filterwarnings("error")

BETAS = [0, 1e-9, 1e-3, 0.7, np.pi / 2, 2.5, np.pi - 1e-9, np.pi]
ROTORS = quaternionic.array([quaternionic.array.from_euler_angles(0.4, beta, -2.1) for beta in BETAS])


@pytest.fixture(scope="module")
def table():
    return spherical.Wigner(64).D(ROTORS)


@pytest.mark.parametrize("l", [1, 2, 16, 32, 63, 64])
def test_wigner_matrices(table, l):
    expected = basis.block(table, l)
    assert np.abs(so3.wigner_matrix(ROTORS, l, convention="spherical") - expected).max() < 1e-12
    assert np.abs(so3.wigner_matrix(ROTORS, l, convention="usual") - expected.conj()).max() < 1e-12


def test_the_solvers_kernel(table):
    unitary = basis.real_from_complex(64)
    found = basis.block(wigner(so3.as_quaternions(ROTORS), 64), 64)
    assert np.abs(found - unitary @ basis.block(table, 64) @ unitary.conj().T).max() < 1e-12


@pytest.mark.parametrize("degree", [3, 16, 64])
def test_values(table, degree):
    f = so3.Expansion(np.random.default_rng(0).standard_normal(basis.size(degree)))
    f = f / f.norm()
    expected = table[:, : basis.size(degree)] @ f.to_complex(convention="spherical")
    for form in (ROTORS, so3.as_matrices(ROTORS), so3.as_scipy(ROTORS)):
        assert np.abs(f(form) - expected).max() < 1e-12
    assert np.array_equal(f(-ROTORS), f(ROTORS))


def test_quaternionic_arrays_go_in_and_out():
    assert np.abs(so3.as_matrices(ROTORS) - ROTORS.to_rotation_matrix).max() < 1e-15
    assert type(so3.as_quaternions(ROTORS)) is np.ndarray
    back = so3.as_quaternionic(ROTORS.to_rotation_matrix)
    assert np.abs(back.to_rotation_matrix - ROTORS.to_rotation_matrix).max() < 2e-15
