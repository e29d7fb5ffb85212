"""Agreement with spherical and quaternionic. Their first import compiles for half a minute, so a fixture does it."""

import numpy as np
import pytest

from kinso3 import so3
from kinso3.so3 import basis
from kinso3.so3.wigner import wigner

pytestmark = pytest.mark.filterwarnings("error")

BETAS = [0, 1e-9, 1e-3, 0.7, np.pi / 2, 2.5, np.pi - 1e-9, np.pi]


@pytest.fixture(scope="module")
def rotors():
    array = pytest.importorskip("quaternionic").array
    return array([array.from_euler_angles(0.4, beta, -2.1) for beta in BETAS])


@pytest.fixture(scope="module")
def table(rotors):
    return pytest.importorskip("spherical").Wigner(64).D(rotors)


@pytest.mark.parametrize("l", [1, 2, 16, 32, 63, 64])
def test_wigner_matrices(rotors, table, l):
    expected = basis.block(table, l)
    assert np.abs(so3.wigner_matrix(rotors, l, convention="spherical") - expected).max() < 1e-12
    assert np.abs(so3.wigner_matrix(rotors, l, convention="usual") - expected.conj()).max() < 1e-12


def test_the_solvers_kernel(rotors, table):
    unitary = basis.real_from_complex(64)
    found = basis.block(wigner(so3.as_quaternions(rotors), 64), 64)
    assert np.abs(found - unitary @ basis.block(table, 64) @ unitary.conj().T).max() < 1e-12


@pytest.mark.parametrize("degree", [3, 16, 64])
def test_values(rotors, table, degree):
    f = so3.Expansion(np.random.default_rng(0).standard_normal(basis.size(degree)))
    f = f / f.norm()
    expected = table[:, : basis.size(degree)] @ f.to_complex(convention="spherical")
    for form in (rotors, so3.as_matrices(rotors), so3.as_scipy(rotors)):
        assert np.abs(f(form) - expected).max() < 1e-12
    assert np.array_equal(f(-rotors), f(rotors))


def test_quaternionic_arrays_go_in_and_out(rotors):
    assert np.abs(so3.as_matrices(rotors) - rotors.to_rotation_matrix).max() < 1e-15
    assert type(so3.as_quaternions(rotors)) is np.ndarray
    back = so3.as_quaternionic(rotors.to_rotation_matrix)
    assert np.abs(back.to_rotation_matrix - rotors.to_rotation_matrix).max() < 2e-15
