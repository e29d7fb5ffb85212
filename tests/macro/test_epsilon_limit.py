"""The paper's theorem: each kinetic model tends to its own macroscopic system."""

import numpy as np
import pytest

import kinso3

WAVE = {"density": "1 + 0.1*cos(2*pi*z)", "rotation_vector": ["0.2*sin(2*pi*z)", "0.7 + 0.1*cos(2*pi*z)", 0.3]}
CROWD = {"density": 0.5, "rotation_vector": [0.9, 0.2, 0.9], "noise": 2}


@pytest.mark.parametrize("initial", [[WAVE], [WAVE | {"noise": 0.9}, CROWD]], ids=["equilibrium", "layer"])
@pytest.mark.parametrize(("alignment", "other"), [("jump", "gradual"), ("gradual", "jump")])
def test_order_one_over_three_decades(alignment, other, initial):
    case = kinso3.Case(
        model={"alignment": alignment, "noise": 0.8, "kernel": {"radius_over_epsilon": 1}},
        grid={"points": [1, 1, 24], "degree": 8},
        initial=initial,
        time={"end": 0.2, "save_every": 0.2, "tolerance": 1e-7},
    )
    own, foreign = (kinso3.run(case.replace({"model.alignment": a}), scale="macro") for a in (alignment, other))
    runs = [kinso3.run(case.replace({"model.epsilon": 10.0**-power})) for power in range(2, 6)]
    for name in ("density", "orientation"):
        errors = np.array([np.abs(run[name][-1] - own[name][-1]).max() for run in runs])
        assert np.log10(errors[:-1] / errors[1:]) == pytest.approx(1, abs=0.05)
    assert np.abs(runs[-1].orientation[-1] - foreign.orientation[-1]).max() > 100 * errors[-1]


@pytest.mark.parametrize("alignment", ["jump", "gradual"])
@pytest.mark.parametrize("name", ["mill", "helix"])
def test_kinetic_examples_tend_to_the_exact_solutions(name, alignment):
    changes = {"model.alignment": alignment, "model.noise": 1, "model.kernel": None, "model.epsilon": 1e-7}
    points = {"mill": [1, 1, 24], "helix": [24, 1, 1]}[name]
    result = kinso3.run(kinso3.read_case(name).replace(changes | {"time.end": 0.3, "grid.points": points}))
    exact = kinso3.exact_solution(name, kinso3.coefficients(alignment, 1))
    expected = exact(*np.meshgrid(result.x, result.y, result.z, indexing="ij"), 0.3)
    assert np.abs(result.orientation[-1] - expected).max() < 1e-5


def test_a_given_target_has_its_limit_too():
    target = {"rotation_vector": [0, "0.3*sin(2*pi*z) + t", 0]}
    changes = {"model.target": target, "model.noise": 1, "grid.points.2": 24, "time.save_every": 0.2}
    found = kinso3.sweep(kinso3.read_case("wave").replace(changes), "model.epsilon", [1e-3, 1e-4, 1e-5])
    assert found.orders == pytest.approx([1, 1], abs=0.05)


def test_a_run_that_meets_a_shock_keeps_what_it_saved(tmp_path):
    with pytest.raises(kinso3.RunError, match="shock"), pytest.warns(kinso3.TrustWarning, match="grid.max_points"):
        kinso3.run(kinso3.read_case("wave").replace({"time.end": 5}), scale="macro", output=tmp_path / "a.h5")
    result = kinso3.load(tmp_path / "a.h5")
    assert "shock" in result.status
    assert 1.5 < result.time[-1] < 2.2
    assert np.abs(result.mass - 1).max() < 1e-13
