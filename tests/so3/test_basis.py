"""The real basis and its kernels, against matrix exponentials and scipy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinso3.base import threads
from kinso3.base.lanes import aligned_zeros
from kinso3.so3 import basis, quaternions, scattered, sphere, wigner


def unit_quaternions(count, seed=0):
    q = np.random.default_rng(seed).standard_normal((count, 4))
    return q / np.linalg.norm(q, axis=1, keepdims=True)


def plain_wigner(q, degree):
    """The plain twin of every kernel that makes R^l."""
    vectors = Rotation.from_quat(q, scalar_first=True).as_rotvec()
    spectra = [np.linalg.eigh(1j * np.tensordot(vectors, basis.generators(l), 1)) for l in range(degree + 1)]
    blocks = [(v * np.exp(-1j * w)[:, None] @ v.conj().mT).real for w, v in spectra]
    return np.concatenate([block.reshape(len(q), -1) for block in blocks], axis=1)


def test_storage_order():
    listed = [(l, m, n) for l in range(6) for m in range(-l, l + 1) for n in range(-l, l + 1)]
    assert basis.labels(5).T.tolist() == [list(label) for label in listed]
    assert basis.position(*basis.labels(5)).tolist() == list(range(basis.size(5)))
    assert basis.block(np.arange(35.0), 2)[1, 3] == listed.index((2, -1, 1))
    assert [basis.degree_of(basis.size(degree)) for degree in range(600)] == list(range(600))


@pytest.mark.parametrize("l", [1, 2, 7])
def test_generators_obey_the_algebra(l):
    x, y, z = basis.generators(l)
    assert np.allclose(x @ y - y @ x, z, rtol=0, atol=1e-13)
    assert np.allclose(x @ x + y @ y + z @ z, -l * (l + 1) * np.eye(2 * l + 1), rtol=0, atol=1e-13)


def test_degree_one_is_the_rotation_itself():
    q = unit_quaternions(9)
    expected = Rotation.from_quat(q, scalar_first=True).as_matrix()
    assert np.abs(basis.flux_of(wigner.wigner(q, 1)) - expected).max() < 1e-15
    assert np.abs(quaternions.matrix_of(q) - expected).max() < 1e-15


def test_quaternion_arithmetic():
    p, q = unit_quaternions(5), unit_quaternions(5, 1)
    a, b = quaternions.matrix_of(p), quaternions.matrix_of(q)
    assert np.abs(quaternions.matrix_of(quaternions.product(p, quaternions.conjugate(q))) - a @ b.mT).max() < 2e-15
    vectors = np.array([[0, 0, 0], [1e-9, 0, 0], [1, -2, 0.5]])
    expected = Rotation.from_rotvec(vectors).as_quat(scalar_first=True)
    assert np.abs(quaternions.from_rotation_vector(vectors) - expected).max() < 1e-15


def test_wigner_is_the_exponential_of_the_generators():
    q = np.concatenate([unit_quaternions(7), np.eye(4)])
    assert np.abs(wigner.wigner(q, 9) - plain_wigner(q, 9)).max() < 1e-13


def test_wigner_turns_the_real_harmonics():
    q, v = unit_quaternions(1)[0], np.array([[0.36, 0.48, -0.8]])
    before, after = sphere.harmonics(v, 20), sphere.harmonics(v @ quaternions.matrix_of(q).T, 20)
    table = wigner.wigner(q, 20)
    assert np.allclose(before[1:4, 0], v[0, [1, 2, 0]], rtol=0, atol=1e-15)
    for l in range(21):
        span = slice(l * l, (l + 1) ** 2)
        assert np.abs(basis.block(table, l) @ before[span] - after[span]).max() < 1e-13


def test_blend_works_in_place_on_a_subset_of_orders():
    labels = basis.labels(6)
    kept = np.abs(labels[2]) <= 1
    q, generator = unit_quaternions(264), np.random.default_rng(2)
    amplitude, weights, state = generator.random(264), generator.random(7), aligned_zeros(kept.sum(), 264)
    state[:] = generator.random(state.shape)
    expected = 0.3 * state + amplitude * weights[labels[0, kept], None] * plain_wigner(q, 6).T[kept]
    wigner.blend(wigner.recurrence(labels[:, kept]), q.T.copy(), amplitude, weights, 0.3, state, state)
    assert np.abs(state - expected).max() < 1e-13


@pytest.mark.parametrize(("degree", "count"), [(0, 3), (1, 1), (4, 257), (7, 40)])
@pytest.mark.parametrize("batch", [(), (2,), (3, 50)])
def test_scattered_sums(degree, count, batch):
    q, generator = unit_quaternions(count), np.random.default_rng(3)
    table, weights = plain_wigner(q, degree), generator.standard_normal(count)
    coefficients = generator.standard_normal((*batch, basis.size(degree)))
    expected = coefficients * (2 * basis.labels(degree)[0] + 1) @ table.T
    assert np.abs(scattered.evaluate(coefficients, q) - expected).max() < 1e-13 * np.abs(expected).max()
    assert np.abs(scattered.sample_coefficients(q, weights, degree) - weights @ table).max() < 1e-12


def test_scattered_sums_on_several_threads():
    q, weights = unit_quaternions(3001), np.full(3001, 1 / 3001)
    with threads.limited(1):
        coefficients = scattered.sample_coefficients(q, weights, 16)
        values = scattered.evaluate(coefficients, q)
    with threads.limited(3):
        assert np.abs(scattered.sample_coefficients(q, weights, 16) - coefficients).max() < 1e-14
        assert np.array_equal(scattered.evaluate(coefficients, q), values)


def test_a_high_degree_stays_orthogonal():
    for q in (unit_quaternions(1)[0], np.array([1, 0, 1e-3, 0]) / np.hypot(1, 1e-3)):
        block = basis.block(scattered.point_masses(q, 150), 150)
        assert np.abs(block @ block.T - np.eye(301)).max() < 1e-11
