"""Sweeps of several axes and methods, and many fits with any leading axes, against single fits."""

import itertools
import pickle
import tracemalloc

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import headline

import jaxconsensus as jc
from jaxconsensus._sensitivity import cells

X, U = np.array([1.0, 2.5, 0.2, 4.0, 1.7]), np.array([0.5, 0.4, 0.8, 0.6, 0.3])
LABELS = [*"ABCDE"]
DATA = jc.Measurements(X, U, LABELS)
pytestmark = pytest.mark.xdist_group("reml")


def headlines(table):
    return np.column_stack([table[name] for name in ("value", "uncertainty", "lower", "upper")])


def test_each_cell_of_each_method_is_its_own_fit(monkeypatch):
    monkeypatch.setattr(cells, "_ROWS_AT_ONCE", 5)
    axes = {("value", "D"): [0, 9, 4], "knapp_hartung": [False, True], "coverage": [0.5, 0.9]}
    axes["uncertainty", "B"] = [0.1, 2]
    table = jc.sweep(DATA.excluding("A"), ["weighted_mean", "reml"], axes)
    assert list(table)[:6] == ["method", "value D", *list(axes)[1:3], "uncertainty B", "value"]
    grid = list(itertools.product(["weighted_mean", "reml"], *axes.values()))
    assert [tuple(row.values())[:5] for row in table.rows()] == grid
    for row, shift, (method, x, widens, coverage, u) in zip(
        headlines(table), table["shift"], grid, strict=True
    ):
        data = jc.Measurements([2.5, 0.2, x, 1.7], [u, *U[2:]])
        own = {"knapp_hartung": widens} if method == "reml" else {}
        np.testing.assert_allclose(row, headline(jc.fit(data, method, coverage=coverage, **own)))
        assert shift == pytest.approx(row[0] - jc.fit(DATA.excluding("A"), method).value)
    assert [note.code for note in table.notes] == ["idle_option"]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reml", "subset_average"])
def test_the_correlation_of_a_pair(method):
    data = DATA.with_correlation({("A", "B"): 0.3})
    axes = {("correlation", "B", "D"): [-0.5, 0.8, 0.99], ("value", "A"): [0, 3]}
    table = jc.sweep(data, method, axes)
    for row, (r, x) in zip(headlines(table)[:4], itertools.product(*axes.values()), strict=False):
        pairs = {("A", "B"): 0.3, ("B", "D"): r}
        wanted = jc.fit(jc.Measurements([x, *X[1:]], U, LABELS, correlation=pairs), method)
        np.testing.assert_allclose(row, headline(wanted), atol=1e-5)
    stated = jc.fit(data, method).value
    np.testing.assert_allclose(table["shift"], table["value"] - stated, atol=1e-6)
    assert list(table["status"][4:]) == [jc.Status.NOT_POSITIVE_DEFINITE] * 2


@pytest.mark.slow
def test_one_pair_overrides_the_correlation_of_them_all():
    data = DATA.with_correlation({("A", "B"): 0.3})
    table = jc.sweep(data, "weighted_mean", {("correlation", "E", "A"): 0.1, "correlation": [0.4]})
    matrix = 0.6 * np.eye(5) + 0.4
    matrix[0, 4] = matrix[4, 0] = 0.1
    wanted = jc.fit(DATA.with_correlation(matrix), "weighted_mean")
    np.testing.assert_allclose(headlines(table)[0], headline(wanted))
    assert table["shift"][0] == pytest.approx(wanted.value - jc.fit(data, "weighted_mean").value)


@pytest.mark.slow
def test_sources_together_with_a_value():
    def budgeted(size=1.0, r=0.5, x=X[3]):
        budget = {"own": size * U, "scale": jc.Source(0.1, r, relative=True)}
        return jc.Measurements([*X[:3], x, X[4]], labels=LABELS, budget=budget)

    axes = {("size", "own"): [0.5, 2], ("correlation", "scale"): [0, 1], ("value", "D"): [1, 6]}
    table = jc.sweep(budgeted(), "reml", axes)
    wanted = [headline(jc.fit(budgeted(*cell))) for cell in itertools.product(*axes.values())]
    np.testing.assert_allclose(headlines(table), wanted, atol=1e-7)
    np.testing.assert_allclose(table["shift"], table["value"] - jc.fit(budgeted()).value, atol=1e-7)


@pytest.mark.slow
def test_options_go_to_the_methods_that_have_them():
    methods = {"tree": "decision_tree", "uniform": ("hierarchical", {"prior": "uniform"})}
    data = jc.Measurements(X, 4 * U, LABELS)
    table = jc.sweep(data, methods, "value", [1.0], label="A", resolution=2)
    wanted = jc.fit(data, "decision_tree"), jc.fit(data, "hierarchical", prior="uniform")
    np.testing.assert_allclose(headlines(table), list(map(headline, wanted)), atol=1e-5)
    table = jc.sweep(data, "hierarchical", {"prior": ["uniform", "reference"]})
    assert table["value"][0] == pytest.approx(wanted[1].value) and abs(table["shift"][1]) < 1e-9


@pytest.mark.slow
def test_a_large_sweep_needs_little_memory_beyond_its_table():
    def excess(count):
        axes = {
            ("value", "D"): np.linspace(0, 9, count),
            ("uncertainty", "B"): U[1] * 2.0 ** np.linspace(-1, 1, 1000),
        }
        tracemalloc.start()
        table = jc.sweep(DATA, "weighted_mean", axes)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        w = np.sum(np.delete(U, 1) ** -2) + table["uncertainty B"] ** -2
        np.testing.assert_allclose(table["uncertainty"], w**-0.5)
        return peak - sum(column.nbytes for column in table.values())

    assert excess(8000) < excess(1000) + 2**23


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({}, "at least one axis"),
        ({("value", "Z"): [1]}, "unknown label 'Z'"),
        ({"prior_scale": [1]}, "unknown quantity to vary 'prior_scale'"),
        ({"value": [1]}, "an axis is"),
        ({("uncertainty", "A"): [0]}, "'uncertainty A' must be a list of positive"),
        ({("value", "A"): []}, "must be a list"),
        ({("correlation", "A", "A"): [0]}, "with itself"),
        ({("correlation", "A", "B"): [0], ("correlation", "B", "A"): [0]}, "two axes"),
        ({("correlation", "A", "B"): [1.5]}, "from -1 to 1"),
        ({("size", "scale"): [1]}, "no budget"),
        ({"coverage": [2]}, "between 0 and 1"),
        ({("value", label): range(10**4) for label in "ABC"}, "too large to hold"),
        ({("value", "A"): range(10**15)}, "1,000,000,000,000,000 cells"),
    ],
)
def test_a_bad_sweep_gets_its_cause(vary, words):
    with pytest.raises(ValueError, match=words):
        jc.sweep(DATA, "reml", vary)


def test_a_map_has_each_cell_in_its_place():
    table = jc.sweep(DATA, "reml", {("value", "D"): [9, 0, 4], ("uncertainty", "B"): [2, 0.1]})
    ax = jc.plots.sweep(table, Figure().subplots(), quantity="tau")
    wanted = table["tau"].reshape(3, 2)[[1, 2, 0]][:, ::-1].T
    np.testing.assert_allclose(ax.collections[0].get_array(), wanted)


def test_a_history_in_the_order_of_a_column():
    data = DATA.with_columns({"year": [2010, 1990, None, 2000, 1990], "kind": LABELS})
    table = jc.cumulative(data.excluding("C"), "reml", order_by="year")
    assert list(table["label"]) == [*"BEDA"] and list(table["year"]) == [1990, 1990, 2000, 2010]
    wanted = [headline(jc.fit(data.including_only(*"BEDA"[:n]))) for n in (2, 3, 4)]
    np.testing.assert_allclose(headlines(table)[1:], wanted)
    steps = jc.plots.history(table, Figure().subplots()).lines[0]
    np.testing.assert_allclose(steps.get_xydata()[:3].T, [[1990, 2000, 2010], table["value"][1:]])
    for name, words in ("year", "missing for 'C'"), ("kind", "an order"), ("t", "unknown column"):
        with pytest.raises(ValueError, match=words):
            jc.cumulative(data, order_by=name)


@pytest.mark.parametrize(
    "convert", [np.asarray, pytest.param(jax.numpy.asarray, marks=pytest.mark.slow)]
)
def test_the_leading_axes_of_many_fits_broadcast(convert):
    x = X + np.random.default_rng(0).normal(size=(2, 1, 5))
    u, coverage = U * np.array([[1], [2], [3]]), np.array([0.5, 0.9])[:, None, None]
    with jax.enable_x64(True):
        x_given = convert(x)
    fits = jc.fit_many(x_given, u, coverage=coverage, outputs=("value", "interval", "weights"))
    assert fits.details["weights"].shape == (2, 2, 3, 5)
    table = fits.table()
    assert list(table) == ["axis_0", "axis_1", "axis_2", "value", "lower", "upper", "status"]
    for i, j, k, *found, _ in map(dict.values, table.rows()):
        fit = jc.fit(jc.Measurements(x[j, 0], u[k]), coverage=coverage[i].item())
        np.testing.assert_allclose(found, [fit.value, *fit.interval])
    assert "weights" in table.notes[0]


def test_one_data_set_meets_many_options_masks_and_budgets():
    one = jc.fit_many(X, U, "weighted_mean")
    assert one.value.shape == () and one.table()["value"] == [one.value]
    fits = jc.fit_many(np.ma.masked_greater(X, 3), U, "weighted_mean", mask=~np.eye(5, dtype=bool))
    assert fits.value[0] == pytest.approx(np.average(X[[1, 2, 4]], weights=U[[1, 2, 4]] ** -2))
    fits = jc.fit_many(X, None, "weighted_mean", budget={"own": U * [[[1]], [[2]]]})
    np.testing.assert_allclose(fits.uncertainty, one.uncertainty * [[1], [2]])
    with pytest.raises(ValueError, match=r"coverage must have the shape \(2,\), or leading axes"):
        jc.fit_many([X, X], U, coverage=[0.5, 0.6, 0.7])
