"""A method's declaration is all that the layers above need, and its costly details can wait."""

import copy
import dataclasses
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import G

import jaxconsensus as jc
from jaxconsensus._methods.registry import METHODS
from jaxconsensus._methods.shared import dark_effects
from jaxconsensus._methods.shared.declaration import PER_RESULT, Retry, Simulation
from jaxconsensus._methods.shared.estimate import deferred, symmetric_estimate
from jaxconsensus._methods.shared.estimator import estimator
from jaxconsensus._methods.shared.facts import showing
from jaxconsensus._methods.shared.options import length
from jaxconsensus._runtime import compiled
from jaxconsensus.models._data import standardise

DATA = jc.Measurements([9.0, 1.0, 2.0, 6.0], np.ones(4), list("ABCD")).excluding("A")


def gaps(data, mean):
    return {"gaps": data.scale * (data.x - mean), "count": data.n}


@estimator(
    least=2,
    options={"floor": length("the least uncertainty")},
    details={"gaps": PER_RESULT},
    facts=showing("count"),
    notes=lambda estimate, options: ["It ignores the uncertainties."],
    retry=lambda estimate, options: (
        Retry({"floor": 5}, note="It was widened.") if estimate.uncertainty < 0.01 else None
    ),
    simulation=Simulation(draw=dark_effects.none, has_dark=False, replicates=400),
)
def plain_mean(x, u, mask=None, coverage=0.95, *, floor=1.0):
    data = standardise(x, u, mask, least=2)
    mean, width = jnp.sum(data.x) / data.n, floor / data.scale
    return symmetric_estimate(data, mean, width, 2 * width, deferred(gaps, data, mean))


def test_a_new_method_needs_only_its_declaration():
    fit = jc.fit(DATA, plain_mean, floor=0.5)
    assert (fit.value, fit.uncertainty) == (3, 0.5)
    np.testing.assert_array_equal(fit.gaps, [np.nan, -2, -1, 3])
    assert re.search(r"count +3\nNote: It ignores", str(pickle.loads(pickle.dumps(fit))))
    assert "It was widened." in jc.fit(DATA, plain_mean, floor=0.001).notes
    assert jc.compare(DATA, ["weighted_mean", plain_mean], floor=2)["plain_mean"].uncertainty == 2
    assert jc.sensitivity(DATA, plain_mean).d_values == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])
    assert jc.bootstrap(DATA, plain_mean).uncertainty == pytest.approx(3**-0.5, rel=0.15)
    assert list(jc.leave_one_out(DATA, plain_mean)["value"]) == [4, 3.5, 1.5]
    fits = jc.fit_many([[1, 3], [1, np.nan]], [1, 1], plain_mean, outputs="gaps")
    np.testing.assert_array_equal(fits.details["gaps"], [[-1, 1], [np.nan, np.nan]])
    with pytest.raises(ValueError, match="floor must be positive"):
        jc.fit(DATA, plain_mean, floor=-1)


def test_what_is_not_declared_is_refused():
    with pytest.raises(ValueError, match="must declare its option 'power'"):
        estimator()(lambda x, u, power=2: None)
    bare = estimator()(lambda x, u, mask=None: jc.birge(x, u, mask))
    with pytest.raises(ValueError, match="does not declare how to simulate"):
        jc.bootstrap(DATA, bare)


def test_methods_that_share_a_flag_agree_on_it():
    first = {}
    for method in METHODS.values():
        for name, option in method.fit_options.items():
            assert first.setdefault(name, option) == option, name


@pytest.fixture
def programs(monkeypatch):
    """What each program that runs is about."""
    seen, run = [], compiled._Program.run
    monkeypatch.setattr(compiled._Program, "run", lambda *call: seen.append(call[-1]) or run(*call))
    return seen


def test_details_are_computed_once_and_only_when_they_are_read(programs):
    comparison = jc.compare(G, ["reml", "hierarchical", "subset_average"])
    fit = comparison["reml"]
    assert str(comparison) and repr(fit) and fit.weights.sum() == pytest.approx(1)
    assert comparison["hierarchical"].posterior and not any("details" in p for p in programs)
    programs.clear()
    assert fit.tau_interval == fit.details["tau_interval"] and type(fit.details) is dict
    assert "tau_interval" in dir(fit) and not hasattr(fit, "tau_intervals")
    assert programs == ["the details of reml"]


@pytest.mark.parametrize(
    "convert",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda fit: pickle.loads(pickle.dumps(fit))],
)
def test_a_copy_of_a_result_holds_every_detail(convert, programs):
    fit = jc.fit(G, "hierarchical")
    other = convert(fit)
    programs.clear()
    assert (other.to_dict(), str(other)) == (fit.to_dict(), str(fit)) and not programs


@pytest.mark.parametrize("name", ["reml", "subset_average"])
def test_the_pure_function_defers_nothing(name, double):
    shapes = jax.eval_shape(getattr(jc, name), G.values, G.uncertainties)
    assert list(shapes.details) == list(jc.fit(G, name).details)
