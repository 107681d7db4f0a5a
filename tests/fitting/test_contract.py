"""The rules that every row of the method table keeps, by the checks that users get too."""

import functools

import numpy as np
import pytest
from support import cases

import jaxconsensus as jc
from jaxconsensus._fitting.contract import CHECKS, MASK, SETS, MethodUnderTest, U

VARIANTS = {name: (name, {}) for name in jc.METHODS}
VARIANTS["exact mixture"] = "mixture", {"exact": True}
VARIANTS["vangel_rukhin with dof"] = "vangel_rukhin", {}
SMOOTH = [name for name in VARIANTS if name != "mixture"]


def each(names, slow=()):
    return pytest.mark.parametrize("name", cases(names, slow))


@functools.cache
def trial(name):
    trial = MethodUnderTest(*VARIANTS[name])
    if name.endswith("with dof"):
        trial.options["dof"] = np.float64(3)
    return trial


@each(VARIANTS, slow={"student_t", "variance_model_average"})
@pytest.mark.parametrize(
    "check", [name for name in CHECKS if not name.startswith(("second", "they", "a mask equals"))]
)
def test_every_method_keeps_the_rule(name, check):
    assert CHECKS[check](trial(name)) is None


@each(VARIANTS, slow={"student_t", "variance_model_average", "exact mixture"})
def test_a_mask_equals_deletion(name):
    assert CHECKS["a mask equals deletion"](trial(name)) is None


@each(VARIANTS, slow=set(VARIANTS) - {"huber", "pdg"})
def test_single_precision_gradients_keep_in_extreme_units(name):
    assert CHECKS["they keep in single precision too"](trial(name)) is None


@each(SMOOTH, slow=set(SMOOTH) - {"birge", "reml"})
@pytest.mark.parametrize("in_a_loop", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_second_derivatives_agree_with_finite_differences(name, in_a_loop):
    assert trial(name).second_derivatives_are_exact(in_a_loop) is None


@each(["dersimonian_laird", "mandel_paule", "maximum_likelihood", "reml"])
def test_at_zero_tau_the_gradient_is_the_weighted_means(name):
    batch = trial(name).batch
    by_x = batch.gradients["x"][1, MASK]
    assert batch.outputs[1, 4] == 0
    np.testing.assert_allclose(by_x / by_x.sum(), U**-2 / np.sum(U**-2), atol=1e-7)


def test_a_pure_function_compiles_once_for_a_shape(compilations, double):
    first = jc.birge(SETS["scattered"], U).value
    compilations.clear()
    second = jc.birge(SETS["consistent"], 2 * U, coverage=0.9).value
    assert not compilations and float(first) != float(second)


def test_single_precision_says_when_it_cannot_resolve_the_results(double):
    x, u = np.float32([137.035999046, 137.035999206]), np.float32([2.7e-8, 1.1e-8])
    estimate = jc.weighted_mean(x, u)
    assert estimate.value.dtype == np.float32 and estimate.status & jc.Status.PRECISION_LOST
    assert jc.weighted_mean(np.float32(SETS["scattered"]), np.float32(U)).status == 0
