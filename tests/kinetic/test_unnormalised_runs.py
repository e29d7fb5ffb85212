"""Runs of the unnormalised models: reference values, orders, conservation and the phase transition."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kinso3
from kinso3 import so3
from support import MODELS, difference, reference_case, reference_error, small_case

coarse = pytest.mark.filterwarnings("ignore::kinso3.base.errors.TrustWarning")


def flock(alignment, epsilon, changes=None):
    return kinso3.Case(
        model={"alignment": alignment, "normalised": False, "noise": 0.16, "epsilon": epsilon},
        grid={"points": [1, 1, 8], "degree": 8},
        initial={
            "density": "1 + 0.05*cos(2*pi*z)",
            "rotation_vector": ["0.2*sin(2*pi*z)", 0.7, "0.1*cos(2*pi*z)"],
            "noise": 0.2,
        },
        time={"end": 0.1, "save_every": 0.1},
    ).replace(changes or {})


def no_space(alignment, density, initial_noise, end, changes=None):
    return kinso3.Case(
        model={"alignment": alignment, "normalised": False, "noise": 0.5},
        initial={"density": density, "noise": initial_noise, "rotation_vector": [0.3, -1, 0.5]},
        time={"end": end, "save_every": end / 4},
    ).replace(changes or {})


@pytest.mark.parametrize("alignment", MODELS)
def test_reference_values(alignment):
    name = f"unnormalised-{alignment}"
    result = kinso3.run(reference_case(name, {"time.tolerance": 1e-7}))
    assert reference_error(result, f"{name}.kinetic") < 1e-6
    assert np.ptp(result.mass) < 1e-13


@coarse
@pytest.mark.parametrize("alignment", MODELS)
@pytest.mark.parametrize(
    ("scheme", "epsilon", "order"),
    [("bdf2", 1, 2), ("bdf3", 1, 3), ("bdf4", 1e-8, 4), ("ars222", 1e-8, 2), ("ars443", 1, 3)],
)
def test_order_in_the_step(alignment, scheme, epsilon, order):
    kernel = {"shape": "gaussian", "radius": 0.1} if epsilon == 1 else None
    case = flock(alignment, epsilon, {"time.scheme": scheme, "model.kernel": kernel})
    step = 0.0025 if scheme.startswith("bdf") else 0.01
    long, middle, short = (kinso3.run(case.replace({"time.step": step / 2**i})) for i in range(3))
    assert np.log2(difference(long, middle) / difference(middle, short)) == pytest.approx(order, abs=0.25)


@coarse
@pytest.mark.parametrize("alignment", MODELS)
def test_the_steps_and_the_solution_have_a_limit_in_epsilon(alignment):
    stiff, stiffer = (kinso3.run(flock(alignment, epsilon)) for epsilon in (1e-7, 1e-11))
    assert difference(stiff, stiffer) < 5e-6
    assert stiffer.steps < stiff.steps + 60  # The initial layer takes about ten steps for each decade.


@coarse
@pytest.mark.parametrize("alignment", MODELS)
def test_mass_in_three_dimensions(alignment):
    changes = {"model.normalised": False, "model.noise": 0.2, "grid.degree": 4, "time.tolerance": 1e-3}
    result = kinso3.run(small_case(alignment, (4, 3, 5), changes | {"model.kernel": {"shape": "ball", "radius": 0.2}}))
    assert np.ptp(result.mass) < 1e-13


def test_the_jump_model_with_no_space_follows_its_equation_for_the_flux():
    case = kinso3.read_case("relax").replace({"model.alignment": "jump", "model.normalised": False, "model.noise": 0.1})
    result = kinso3.run(case.replace({"time": {"end": 3, "save_every": 1, "tolerance": 1e-9}, "output": {}}))
    density, flux = result.density.flat[0], result.flux.reshape(-1, 9)

    def rate(_, j):
        return density * so3.MatrixFisher(j.reshape(3, 3) / 0.1).mean.ravel() - j

    expected = solve_ivp(rate, (0, 3), flux[0], "DOP853", t_eval=result.time, rtol=1e-10, atol=1e-11).y.T
    assert np.abs(flux - expected).max() < 1e-8


@pytest.mark.parametrize("alignment", MODELS)
def test_the_free_energy_never_rises_with_no_space(alignment):
    parts = [{"density": 1.6, "noise": 0.5}, {"density": 1.4, "noise": 0.4, "rotation_vector": [1.9, 0.5, 0]}]
    changes = {"initial": parts, "output.entropy": True, "time.save_every": 1}
    energy = kinso3.run(no_space(alignment, 3, 1, 16, changes)).free_energy
    assert np.diff(energy).max() < 0 and energy[0] - energy[-1] > 0.1


@pytest.mark.parametrize("alignment", MODELS)
@pytest.mark.parametrize(
    ("ratio", "initial_noise", "ordered"),
    [(4.5, 0.2, False), (4.7, 0.2, True), (5.5, 10, False), (6.5, 1e9, True), (9, np.inf, False)],
)
@pytest.mark.filterwarnings("ignore:an instability has magnified")  # The time at which it orders is not asked for.
def test_hysteresis(alignment, ratio, initial_noise, ordered):
    """Order outlives the density at which it would arise. A seed far under the tolerance grows, and none does not."""
    result = kinso3.run(no_space(alignment, 0.5 * ratio, initial_noise, 4000))
    expected = kinso3.phase_transition(0.5).order(0.5 * ratio) if ordered else 0.0
    assert np.linalg.svd(result.flux[-1], compute_uv=False) / (0.5 * ratio) == pytest.approx(expected, abs=2e-6)
    assert len(result.warnings) == (ordered and initial_noise > 1e6)


@coarse
@pytest.mark.parametrize("alignment", MODELS)
def test_a_resumed_run_has_the_same_bits(alignment, tmp_path):
    case = flock(alignment, 0.05, {"time.save_every": 0.05, "model.kernel": {"shape": "ball", "radius": 0.1}})
    kinso3.run(case.replace({"time.end": 0.05}), output=tmp_path / "run.h5")
    assert difference(kinso3.run(case, output=tmp_path / "run.h5", resume=True), kinso3.run(case)) == 0


def test_bands_grow_from_a_nearly_uniform_flock_and_travel_with_it():
    result = kinso3.run(kinso3.read_case("bands").replace({"time.end": 40}))
    first, before, last = result.density[[0, -3, -1], :, 0, 0]
    assert np.ptp(first) < 1 and np.ptp(last) > 5 and not result.warnings
    waves = np.fft.rfft([before, last])[:, 1:]
    strongest = np.abs(waves[1]).argmax()
    assert 0.8 < np.angle(waves[0, strongest] / waves[1, strongest]) / (2 * np.pi * (strongest + 1) / 50) < 1.3


@coarse
def test_the_estimate_counts_the_growth_of_order_out_of_disorder():
    model, initial = {"alignment": "jump", "normalised": False, "noise": 1}, {"density": 8, "noise": 1e3}
    case = kinso3.Case(model=model, initial=initial, time={"end": 30}, output={"distribution": "none"})
    result = kinso3.run(case)
    error = np.abs(result.flux - kinso3.run(case.replace({"time.tolerance": 1e-8})).flux).max() / 8
    assert error > 10 * case.time.tolerance
    assert result.warnings
    assert error / 10 < result.quality["error"] < 10 * error
