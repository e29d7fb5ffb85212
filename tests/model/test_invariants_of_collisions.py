"""The defining property of the invariants, against the collision operators themselves."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import kinso3
from kinso3.so3 import Expansion, QuadratureGrid

GRID = QuadratureGrid(24)
MODELS = [("gradual", {"noise": noise}) for noise in (0.1, 0.5, 1e3)] + [
    ("jump", {"noise": 0.5}),
    ("jump", {"profile": lambda theta: (1 + np.cos(theta)) ** 3}),
]


@pytest.mark.parametrize(("alignment", "model"), MODELS)
@pytest.mark.parametrize("form", ["psi_matrix", "psi_quaternion"])
def test_only_admissible_distributions_conserve_psi(alignment, model, form):
    psi = getattr(kinso3.collision_invariant(alignment, **model), form)
    for seed in range(3):
        f = Expansion(np.random.default_rng(seed).normal(size=165) / 10)

        def moment(target, f=f):
            change = GRID.evaluate(kinso3.collision(f, alignment, target=target, **model))
            return GRID.integrate(change * np.moveaxis(psi(GRID.rotations, target=target), -1, 0))

        # Λᵀ J is symmetric at f's own average, and at each other critical point of A·J.
        left, _, right = np.linalg.svd(f.flux)
        saddle = np.linalg.det(left @ right) * left @ np.diag([-1.0, 1.0, -1.0]) @ right
        assert np.abs([moment(f.orientation), moment(saddle)]).max() < 1e-10
        # Elsewhere the moment is a multiple of the skew part of Λᵀ J, because Γ*ψ is a multiple of P·(ΛᵀA).
        other = Rotation.random(random_state=seed).as_matrix()
        skew = (other.T @ f.flux - f.flux.T @ other)[[2, 0, 1], [1, 2, 0]] / 2
        factor = (model["noise"] / 4 if alignment == "gradual" else -1) * (1 if form == "psi_matrix" else 0.5)
        assert np.abs(skew).max() > 1e-2
        assert moment(other) == pytest.approx(factor * skew, rel=1e-9)
