"""The rules that every row of the method table keeps."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_lowers_for_cuda, cases, differences, jit

import jaxconsensus as jc
from jaxconsensus._methods.shared.table import METHODS

pytestmark = pytest.mark.usefixtures("double")

U = np.array([1.0, 0.7, 1.6, 1.15, 0.85, 2.1])
SCATTERED = np.array([0.3, -2.9, 4.4, 1.7, -0.8, 7.2])
CONSISTENT = np.array([0.3, -0.25, 0.9, 0.05, -0.4, 0.55])  # tau is estimated as 0.
FUNCTIONS = {name: getattr(jc, name) for name in METHODS}
FUNCTIONS["exact mixture"] = functools.partial(jc.mixture, exact=True)
SMOOTH = [name for name in FUNCTIONS if name != "mixture"]
MASK = np.array([1, 1, 0, 1, 1, 1, 0, 1], bool)


def each(names, slow=()):
    return pytest.mark.parametrize("name", cases(names, slow))


def outputs(name, x, u, mask=None, **options):
    estimate = FUNCTIONS[name](x, u, mask, **options)
    tau = 0.0 if estimate.tau is None else estimate.tau
    evidence = estimate.details.get("log_evidence", 0.0)
    numbers = jnp.stack([estimate.value, *estimate.interval, estimate.uncertainty, tau, evidence])
    return numbers, estimate.status


@functools.cache
def plain(name, **options):
    function = functools.partial(outputs, name, **options)
    compiled = jit(function, "most" if sampled(name) else "least")
    return lambda x, u: jax.device_get(compiled(x, u))


def spread(values):
    padded = np.full(len(MASK), np.nan)
    padded[MASK] = values
    return padded


@functools.cache
def masked_batch(name):
    """By data set: the gradients in x and u of a blend of the outputs, the outputs, the status."""

    def blended(x, u, mask, blend):
        numbers, status = outputs(name, x, u, mask)
        return blend @ numbers, (numbers, status)

    x = np.stack([spread(SCATTERED), spread(CONSISTENT), spread(SCATTERED)])
    u = np.stack([spread(U), spread(U), spread(U * [1, 1, -1, 1, 1, 1])])
    batched = jit(jax.vmap(jax.grad(blended, (0, 1), has_aux=True), (0, 0, 0, None)))
    return jax.device_get(batched(x, u, np.tile(MASK, (3, 1)), blend(name)))


def blend(name):
    """Unequal weights, so that an error in any one derivative shows in one reverse pass."""
    return np.eye(6)[0] if sampled(name) else np.array([1, 0.37, -0.61, 0.83, 0.53, 0.29])


def sampled(name):
    return name in METHODS and METHODS[name].sampled({})


def assert_same(name, got, wanted):
    """Rounding sends a sampler's chains elsewhere, so those agree within Monte Carlo error."""
    share = np.array([0.06, 0.25, 0.25, 0.08, 0.1]) if sampled(name) else 1e-6
    assert np.all(np.abs(got[:5] - wanted[:5]) <= share * wanted[3]), (got, wanted)


@each(FUNCTIONS)
def test_jit_compiles_once_for_a_shape(name, compilations):
    numbers, status = plain(name)(SCATTERED, U)
    assert status == 0 and numbers[1] < numbers[0] < numbers[2]
    compilations.clear()
    assert plain(name)(CONSISTENT, 2 * U)[0][0] != numbers[0]
    assert not compilations


@each(FUNCTIONS)
def test_vmap_with_a_mask_equals_deletion(name):
    _, (numbers, status) = masked_batch(name)
    for row, x in enumerate((SCATTERED, CONSISTENT)):
        assert status[row] == 0
        assert_same(name, numbers[row], plain(name)(x, U)[0])


@each(FUNCTIONS)
def test_a_bad_row_is_flagged_and_has_no_numbers(name):
    _, (numbers, status) = masked_batch(name)
    assert status[2] & jc.Status.INVALID_INPUT and np.all(np.isnan(numbers[2, :4]))


@each(FUNCTIONS)
@pytest.mark.parametrize("row", [0, 1], ids=["scattered", "consistent"])
def test_gradients_agree_with_finite_differences(name, row):
    (by_x, by_u), _ = masked_batch(name)
    assert np.all(by_x[row, ~MASK] == 0) and np.all(by_u[row, ~MASK] == 0)
    assert by_x[row].sum() == pytest.approx(blend(name)[:3].sum(), abs=1e-6)
    gradient = np.append(by_x[row, MASK], by_u[row, MASK])
    point = np.append((SCATTERED, CONSISTENT)[row], U)
    directions, step, tolerance = np.random.default_rng(row).normal(size=(2, 12)), 1e-4, 2e-5
    if sampled(name):  # Only a long step rises above the noise. test_mixture.py is stricter.
        directions, step, tolerance = np.append(U < 1.1, 0 * U)[None], 0.2, 0.12

    # The shades' grid moves with the data, so differences would magnify its small error in tau.
    finer = {"resolution": 4} if name == "exact mixture" else {}

    def moved(amounts):
        return blend(name) @ plain(name, **finer)(*np.split(point + amounts @ directions, 2))[0]

    numeric = differences(moved, np.zeros(len(directions)), step)
    np.testing.assert_allclose(directions @ gradient, numeric, atol=tolerance)


@each(FUNCTIONS)
def test_order_does_not_matter(name):
    order = [3, 5, 0, 2, 4, 1]
    assert_same(name, plain(name)(SCATTERED[order], U[order])[0], plain(name)(SCATTERED, U)[0])


@each(FUNCTIONS)
@pytest.mark.parametrize(("origin", "unit"), [(6.626e-34, 1e-41), (-3e24, 1e20), (1e6, 1.0)])
def test_origin_and_unit_do_not_matter(name, origin, unit):
    numbers, status = plain(name)(origin + unit * SCATTERED, unit * U)
    back = (numbers[:5] - origin * np.array([1, 1, 1, 0, 0])) / unit
    assert status == 0
    assert_same(name, back, plain(name)(SCATTERED, U)[0])


@each(FUNCTIONS)
def test_lowers_for_cuda_without_host_callbacks(name):
    assert_lowers_for_cuda(FUNCTIONS[name], SCATTERED, U)


@each(SMOOTH, slow=set(SMOOTH) - {"birge", "reml"})
@pytest.mark.parametrize("looped", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_second_derivatives_agree_with_finite_differences(name, looped):
    direction = np.array([0.4, -0.3, 0.1, 0.6, -0.5, 0.2])

    def total(t):
        return jnp.sum(outputs(name, SCATTERED + t * direction, U + t * direction[::-1])[0][:4])

    gradient = jax.grad(lambda t: jax.lax.map(total, t[None])[0] if looped else total(t))
    both = jit(lambda t: jax.jvp(gradient, (t,), (1.0,)))
    numeric = float(both(1e-4)[0] - both(-1e-4)[0]) / 2e-4
    assert float(both(0.0)[1]) == pytest.approx(numeric, abs=1e-5)


@each(["dersimonian_laird", "mandel_paule", "maximum_likelihood", "reml"])
def test_at_zero_tau_the_gradient_is_the_weighted_means(name):
    (by_x, _), (numbers, _) = masked_batch(name)
    assert numbers[1, 4] == 0
    np.testing.assert_allclose(by_x[1, MASK] / by_x[1].sum(), U**-2 / np.sum(U**-2), atol=1e-7)


def test_single_precision_says_when_it_cannot_resolve_the_results():
    x, u = np.float32([137.035999046, 137.035999206]), np.float32([2.7e-8, 1.1e-8])
    estimate = jc.weighted_mean(x, u)
    assert estimate.value.dtype == np.float32 and estimate.status & jc.Status.PRECISION_LOST
    assert jc.weighted_mean(np.float32(SCATTERED), np.float32(U)).status == 0
