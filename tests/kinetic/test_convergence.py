"""Observed orders in the step, and spectral convergence in the degree and the grid."""

import numpy as np
import pytest

import kinso3
from kinso3.stepping.schemes import SCHEMES
from support import MODELS, difference, small_case

coarse = pytest.mark.filterwarnings("ignore::kinso3.base.errors.TrustWarning")

ORDERS = {
    "bdf1": (1.0, 1.0, 1.0),
    "bdf2": (2.0, 2.0, 2.0),
    "bdf3": (3.0, 3.0, 3.0),
    "bdf4": (3.9, 4.0, 4.0),
    "ars222": (2.0, 2.0, 2.0),
    "ars443": (3.0, 1.9, 2.0),
}


def wave(alignment, epsilon):
    return kinso3.Case(
        model={"alignment": alignment, "noise": 0.8, "epsilon": epsilon},
        grid={"points": [1, 1, 8], "degree": 6},
        initial={"density": "1 + 0.1*cos(2*pi*z)", "rotation_vector": ["0.3*sin(2*pi*z)", 0.7, "0.2*cos(2*pi*z)"]},
        time={"end": 0.4, "save_every": 0.4},
    )


def observed_order(case, step, halvings=1):
    """From how Λ changes as the step is halved. That it tends to the right thing is tested elsewhere."""
    runs = [kinso3.run(case.replace({"time.step": step / 2**i})).orientation for i in range(halvings + 2)]
    return np.log2(np.abs(runs[0] - runs[1]).max() / np.abs(runs[-2] - runs[-1]).max()) / halvings


@coarse
@pytest.mark.parametrize("column", range(3), ids=["1", "1e-3", "1e-8"])
@pytest.mark.parametrize("alignment", MODELS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_order_in_the_step(scheme, alignment, column):
    epsilon = (1.0, 1e-3, 1e-8)[column]
    case = wave(alignment, epsilon).replace({"time.scheme": scheme})
    if (scheme, column) == ("ars443", 1):
        # Between its two regimes the scheme has no one order: the slope slides from 2.4 to 1.6 as the step falls
        # to ε. Over steps from 10 ε to 1.25 ε its mean is 1.7 (jump) and 2.1 (gradual).
        assert observed_order(case, 0.01, halvings=2) == pytest.approx(ORDERS[scheme][column], abs=0.25)
    else:
        assert observed_order(case, 0.004) == pytest.approx(ORDERS[scheme][column], abs=0.15)


@coarse
@pytest.mark.parametrize("alignment", MODELS)
@pytest.mark.parametrize(("scheme", "order"), [("bdf4", 4), ("ars443", 3)])
def test_order_with_a_kernel(scheme, order, alignment):
    case = wave(alignment, 1.0).replace({"model.kernel": {"shape": "gaussian", "radius": 0.2}})
    assert observed_order(case.replace({"time.scheme": scheme}), 0.004) == pytest.approx(order, abs=0.15)


@coarse
def test_fixed_steps_resolve_the_initial_layer_at_full_order():
    case = small_case("gradual", (1, 1, 8), {"model.epsilon": 1e-8, "time.end": 0.4, "time.save_every": 0.4})
    assert observed_order(case, 0.002) > 3.7


@pytest.mark.parametrize("alignment", MODELS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_tends_to_the_same_solution(scheme, alignment):
    case = small_case(alignment, changes={"model.kernel.radius": 0.3})
    exact = kinso3.run(case.replace({"time.step": 1e-4}))
    error = difference(kinso3.run(case.replace({"time.step": 1e-3, "time.scheme": scheme})), exact)
    assert error < (1e-3 / 0.2) ** SCHEMES[scheme].order


@pytest.mark.parametrize("epsilon", [0.2, 1e-7])
@pytest.mark.parametrize("scheme", ["bdf3", "ars222", "ars443"])
def test_error_control_of_the_other_schemes(scheme, epsilon):
    case = small_case("gradual", changes={"model.epsilon": epsilon, "time.tolerance": 1e-5})
    exact = kinso3.run(case.replace({"time.tolerance": 1e-6}))
    assert difference(kinso3.run(case.replace({"time.scheme": scheme})), exact) < 2e-5


@coarse
@pytest.mark.parametrize("alignment", MODELS)
def test_spectral_convergence_in_the_degree(alignment):
    case = small_case(alignment, changes={"time.tolerance": 1e-12, "model.noise": 0.5})
    *runs, exact = (kinso3.run(case.replace({"grid.degree": degree})) for degree in (2, 4, 6, 12))
    errors = np.array([difference(each, exact) for each in runs])
    assert (errors[1:] < errors[:-1] / 100).all(), errors


@coarse
@pytest.mark.parametrize("alignment", MODELS)
def test_spectral_convergence_in_the_grid(alignment):
    case = small_case(alignment, changes={"time.tolerance": 1e-12, "grid.degree": 5})
    *runs, exact = (kinso3.run(case.replace({"grid.points.2": n})).flux[:, 0, 0, 0] for n in (5, 9, 13, 32))
    errors = np.array([np.abs(each - exact).max() for each in runs])
    assert (errors[1:] < errors[:-1] / 30).all(), errors
