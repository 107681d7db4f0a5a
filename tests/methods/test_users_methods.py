"""A user's function as a method: where it goes, what it is told, and that it is never mistaken."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import G, headline, moments

import jaxconsensus as jc

pytestmark = pytest.mark.xdist_group("users")
DATA = jc.Measurements([9.0, 1.0, 2.0, 6.0], [1, 1, 2, 1], list("ABCD")).excluding("A")


def mean(x, u):
    return jnp.mean(x), jnp.linalg.norm(u) / len(x)


@jc.declare(
    least=2,
    options={"dark": jc.Option(float, requirement="at least 0", valid=lambda dark: dark >= 0)},
    details={"weights": jc.Detail(result_axis=0)},
    simulation=jc.Simulation(
        lambda key, fit: jc.Draw(
            fit.estimate.value, effects=fit.tau * jax.random.normal(key, fit.x.shape)
        )
    ),
    notes=lambda estimate, options: ["The dark uncertainty is taken as known."],
)
def widened(x, u, mask, dark=1.0):
    w = mask / (u**2 + dark**2)
    return w @ x / w.sum(), w.sum() ** -0.5, {"tau": dark, "weights": w / w.sum()}


@pytest.mark.slow
def test_a_copy_of_a_built_in_method_gives_its_answers():
    ours, theirs = jc.compare(G, ["dersimonian_laird", moments], coverage=0.9).values()
    np.testing.assert_allclose(headline(theirs), headline(ours), rtol=1e-12)
    for ask, part in [
        (jc.leave_one_out, "shift"),
        (lambda *given: jc.sensitivity(*given).table(), "d_value/du"),
        (lambda *given: jc.planning_map(*given, [6.673, 6.675], [1e-4]), "shift"),
    ]:
        np.testing.assert_allclose(ask(G, moments)[part], ask(G, "dersimonian_laird")[part], 1e-7)


def test_one_without_a_mask_works_where_none_is_needed():
    assert jc.fit(DATA, mean).value == 3 and jc.fit(DATA, mean).tau is None
    assert jc.sensitivity(DATA, mean).d_values == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])
    assert jc.sweep(DATA, mean, "value", [4.0], label="B")["shift"] == pytest.approx([1])
    assert jc.planning_map(DATA, mean, [7.0], [1.0])["shift"] == pytest.approx([1])
    assert list(jc.fit_many([[1, 3], [2, 6]], [1, 1], mean).value) == [2, 4]
    for ask in (jc.leave_one_out, jc.cumulative, jc.all_subsets):
        with pytest.raises(ValueError, match="mean needs a third parameter, `mask`"):
            ask(DATA, mean)
    with pytest.raises(ValueError, match="needs a third parameter"):
        jc.fit_many(np.ma.masked_equal([[1, 3, -999]], -999), np.ones(3), mean)


@pytest.mark.parametrize(
    "careless", [lambda x, u, mask: mean(x, u), lambda x, u, m: (jnp.sum(x * m) / len(x), 1.0)]
)
def test_one_that_misuses_its_mask_is_right_or_refused(careless):
    assert jc.fit(DATA, careless).value == 3
    with pytest.raises(ValueError, match="masked and another when it is deleted"):
        jc.leave_one_out(DATA, careless)


def test_masked_entries_may_hold_nan():
    x, mask = [[1.0, np.nan, 3.0]], [[True, False, True]]
    fits = jc.fit_many(x, [1, np.nan, 1], moments, mask=mask, outputs=["value", "d_values"])
    assert fits.value[0] == 2 and fits.details["d_values"][0] == pytest.approx([0.5, 0, 0.5])


def test_a_function_is_not_taken_for_another_of_its_name():
    def reml(x, u):
        return x[0], u[0]

    disguised = functools.wraps(jc.reml)(lambda x, u: (x[1], u[1]))
    comparison = jc.compare(DATA, [reml, "reml", disguised])
    assert list(comparison) == ["reml (2)", "reml", "reml (3)"]
    assert [fit.value for fit in comparison.values()] == [1, jc.fit(DATA, "reml").value, 2]
    assert list(jc.compare(DATA, {"first": reml, "all": mean})) == ["first", "all"]


@pytest.mark.slow
def test_wrappers_of_built_in_methods():
    wanted = headline(jc.fit(DATA, "reml", knapp_hartung=True, coverage=0.9))
    jitted = jc.fit(DATA, jax.jit(jc.reml), knapp_hartung=True, coverage=0.9)
    partial = jc.fit(DATA, functools.partial(jc.reml, knapp_hartung=True, coverage=0.9))
    for fit in jitted, partial:
        np.testing.assert_allclose(headline(fit), wanted, rtol=1e-9)
        assert fit.coverage == 0.9


def test_a_changed_global_is_seen_and_an_unchanged_one_compiles_nothing(compilations):
    offset = [1.0]

    def shifted(x, u):
        return x[0] + (offset[0] if len(x) == 3 else 0), u[0]

    for offset[0] in (1.0, 2.0):
        assert jc.fit(DATA, shifted).value == 1 + offset[0]
        assert jc.fit_many(np.ones((1, 3)), np.ones(3), shifted).value[0] == 1 + offset[0]
    compilations.clear()
    assert jc.fit(DATA, shifted).value == 3 and not compilations


def test_undeclared_options_arrive_as_they_are_given():
    def trimmed(x, u, share=0.0, weights=None, seed=0):
        cut = int(share * len(x))
        return jnp.average(jnp.sort(x)[cut : len(x) - cut], weights=weights) + seed, 1.0

    assert [jc.fit(DATA, trimmed, **o).value for o in ({}, {"share": 0.4}, {"seed": 2})] == [
        3,
        2,
        5,
    ]
    assert jc.fit(DATA, trimmed, weights=np.array([0.0, 0, 1])).value == 6
    with pytest.raises(ValueError, match="did you mean 'share'"):
        jc.fit(DATA, trimmed, shar=0.1)


def test_an_undeclared_number_can_be_swept():
    table = jc.sweep(DATA, lambda x, u, k=1.0: (x[0] + k * u[1], 1.0), "k", [0.0, 2.0])
    assert list(table["value"]) == [1, 5] and list(table["shift"]) == [-2, 2]


@pytest.mark.slow
def test_inputs_are_passed_or_refused_by_their_names():
    def general(x, u, correlation):
        w = jnp.linalg.solve(correlation * jnp.outer(u, u), jnp.ones_like(x))
        return w @ x / w.sum(), w.sum() ** -0.5

    for data in DATA, DATA.with_correlation({("B", "C"): 0.3}):
        wanted = headline(jc.fit(data, "weighted_mean"))
        np.testing.assert_allclose(headline(jc.fit(data, general)), wanted, rtol=1e-9)
    with pytest.raises(ValueError, match="mean cannot use correlations"):
        jc.fit(data, mean)


def test_a_declaration_gives_options_details_and_a_bootstrap():
    fit = pickle.loads(pickle.dumps(jc.fit(DATA, widened, dark=2.0)))
    assert fit.tau == 2 and "taken as known" in str(fit)
    np.testing.assert_allclose(fit.weights, np.array([np.nan, 8, 5, 8]) / 21)
    assert jc.sweep(DATA, widened, "dark", [0.0, 2.0])["value"][1] == pytest.approx(fit.value)
    spread = jc.bootstrap(DATA, widened, dark=2.0)
    assert spread.uncertainty == pytest.approx(fit.uncertainty, abs=4 * spread.monte_carlo_error)
    with pytest.raises(ValueError, match="dark must be at least 0"):
        jc.fit(DATA, widened, dark=-1)
    with pytest.raises(ValueError, match="needs at least 2"):
        jc.fit(DATA.including_only("B"), widened)
    with pytest.raises(ValueError, match="see jaxconsensus.declare"):
        jc.bootstrap(DATA, mean)
    with pytest.raises(ValueError, match="unknown parameter of mean 'dark'"):
        jc.declare(options={"dark": jc.Option(float)})(mean)


@pytest.mark.slow
def test_a_changed_simulation_is_seen():
    size = [1.0]
    draw = jc.Simulation(lambda key, fit: jc.Draw(fit.estimate.value, factors=size[0]))
    method = jc.declare(simulation=draw)(mean)
    first, second = (jc.bootstrap(DATA, method).uncertainty for size[0] in (1.0, 3.0))
    assert second == pytest.approx(3 * first)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: (x[0], 1.0), r"<lambda>\(x\) has the wrong signature"),
        (lambda u, x: (x[0], 1.0), "wrong signature"),
        (lambda x, u, mask, power: (x[0], 1.0), "wrong signature.*give power a default"),
        (lambda x, u: x[0], r"must return \(value, uncertainty\).* shape \(\)"),
        (lambda x, u: None, "must return .*not None"),
        (lambda x, u: (x[0], u[0], u[1]), "not a tuple of 3"),
        (lambda x, u: (x, u), r"the value .* must be one real number.* shape \(\d+,\)"),
        (lambda x, u: (x[0], "1"), "the uncertainty .* not a str"),
        (lambda x, u: (np.median(x), 1.0), "cannot trace <lambda>: .*jax.numpy"),
        (lambda x, u: (x[0] if x[0] > 0 else x[1], 1.0), "cannot trace.*jnp.where"),
        (lambda x, u, mask: (x[mask].mean(), 1.0), r"cannot trace.*x\[mask\]"),
        (lambda x, u: (x @ jnp.ones(99), 1.0), "cannot trace.*TypeError"),
    ],
)
def test_a_faulty_function_is_told_why(function, message):
    for use in (
        lambda: jc.fit(DATA, function),
        lambda: jc.fit_many(np.ones((2, 3)), np.ones(3), function),
        lambda: jc.study("additive", function),
    ):
        with pytest.raises(ValueError, match=message):
            use()


def test_an_estimates_interval_is_not_given_another_coverage():
    def own_interval(x, u):
        return jc.weighted_mean(x, u)

    assert jc.fit(DATA, own_interval).interval == jc.fit(DATA, "weighted_mean").interval
    with pytest.raises(ValueError, match="needs a parameter `coverage`"):
        jc.fit(DATA, own_interval, coverage=0.68)


def test_nan_is_a_failed_fit():
    def fussy(x, u):
        return jnp.sqrt(x[0]), x[1]

    fits = jc.fit_many([[4, 1], [-1, 1], [4, -1], [4, np.nan], [4, np.inf]], [1, 1], fussy)
    assert fits.value[0] == 2 and np.all(np.isnan(fits.value[1:]))
    assert list(fits.status[:3]) == [0, jc.Status.INVALID_OUTPUT, jc.Status.INVALID_OUTPUT]
    with pytest.raises(ValueError, match="fussy: .*gave NaN"):
        jc.fit(jc.Measurements([-1, 1], [1, 1]), fussy)
    table = jc.study("consistent", fussy)
    assert table["failed"][0] == pytest.approx(7500, abs=175) and np.isfinite(table["rmse"][0])


def test_a_while_loop_is_differentiated_forwards():
    def halving(x, u):
        gap = jax.lax.while_loop(lambda gap: gap > 0.3, lambda gap: gap / 2, x[1] - x[0])
        return x[0] + gap, u[0]

    assert jc.sensitivity(DATA, halving).d_values == pytest.approx([0, 0.75, 0.25, 0])


def test_single_precision_keeps_a_users_unit():
    def floored(x, u):
        return jnp.mean(x), jnp.maximum(u[0], 0.5)

    fits = jc.fit_many([[1, 2], [1e9, 1e9]], [0.1, 0.1], floored, precision="single")
    assert fits.uncertainty[0] == 0.5 and fits.status[1] == jc.Status.PRECISION_LOST


def failed_checks(method):
    table = jc.check_method(method)
    assert bool(table) == all(table["passed"])
    return set(table["check"][~table["passed"]])


def test_the_checks_pass_a_good_method():
    assert failed_checks(moments) == set()


def calling_back(x, u):
    return jax.pure_callback(np.mean, x[0], x, vmap_method="sequential"), mean(x, u)[1]


def with_a_wrong_bend(x, u):
    slope = jax.lax.stop_gradient(jnp.cos((x[0] - x[1]) / jax.lax.stop_gradient(u[0])))
    return x[0] + slope * (x[0] - x[1]), u[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "check"),
    [
        (lambda x, u: (x[0], -u[0]), "it gives an answer"),
        (lambda x, u, mask: mean(x, u), "a mask equals deletion"),
        (lambda x, u: mean(x, jax.lax.stop_gradient(u)), "gradients are exact"),
        (with_a_wrong_bend, "second derivatives are exact"),
        (lambda x, u: (x[0], u[0]), "order does not matter"),
        (lambda x, u: mean(x, u + 1e-12), "origin and unit do not matter"),
        (calling_back, "it stays on a GPU"),
    ],
)
def test_each_check_can_fail(method, check):
    assert check in failed_checks(method)


@pytest.mark.slow
def test_a_report_goes_without_degrees_of_equivalence():
    page = jc.report(DATA, method=mean, sampled=False)
    assert "3.00(82)" in page and "mean does not declare how to simulate" in page


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_a_changed_rule_of_differentiation_is_seen(kind):
    identity = (jax.custom_jvp if kind == "jvp" else jax.custom_vjp)(lambda y: y)

    def first(x, u):
        return identity(x[0]), u[0]

    def slope(factor):
        if kind == "jvp":
            identity.defjvp(lambda p, t: (p[0], factor * t[0]))
        else:
            identity.defvjp(lambda y: (y, None), lambda _, pulled: (factor * pulled,))
        return jc.sensitivity(G, first).d_values[0]

    assert [slope(1.0), slope(2.0)] == [1, 2]


def test_a_method_with_both_a_key_and_correlations():
    def noisy(x, u, key, correlation):
        return jnp.mean(x) + 1e-9 * jax.random.normal(key), jnp.sqrt(u @ correlation @ u) / len(x)

    data = jc.Measurements([1.0, 2.0], [1.0, 1.0], correlation={("1", "2"): 0.5})
    assert jc.fit(data, noisy).uncertainty == pytest.approx(0.75**0.5)
