"""Every kind of answer, on results whose labels would be markup in one format or another."""

import functools

import numpy as np

import jaxconsensus as jc

LABELS = ["=1+1", "<b>", "$x_", "a|b", r"\input{x}", "中国计量院", "Müller & Söhne", "*a*--[b]#%"]
UNIT, TYPESET = "1e-11 m^3 kg^-1 s^-2", "10⁻¹¹ m³ kg⁻¹ s⁻²"
X = 6.674 + 1e-4 * np.array([1.0, 4.0, 2.5, -1.0, 3.0, 0.5, 2.0, 6.0])
U = 1e-4 * np.array([1, 0.5, 1, 0.8, 2, 1.2, 0.7, 1.5])
DATA = jc.Measurements(X, U, LABELS, unit=UNIT, spare_columns={"year": 2000 + np.arange(8)})
BUDGETED = jc.Measurements(
    X, labels=LABELS, unit=UNIT, budget={name: jc.Source(U / 3, 0.2) for name in LABELS}
)
RATIOS = jc.Measurements(np.exp(1e3 * (X - 6.674)), 1e3 * U, LABELS, ratio=True)
LINE = {"level": np.ones(8), LABELS[4]: np.arange(8)}
TWICE = {"lab": LABELS * 2, "value": [*X, *X[::-1] + 1], "u": [*U, *U], "unit": [UNIT] * 16}
PAIR = np.repeat(LABELS[:2], 8)
MEAN = "weighted_mean"


def _measurands():
    return jc.by_measurand(TWICE | {"analyte": PAIR}, "analyte")


#: Each of these names every result.
LABELLED = {
    "fit": lambda: jc.fit(DATA, "reml"),
    "fit of ratios": lambda: jc.fit(RATIOS.excluding("<b>"), MEAN),
    "consistency": lambda: jc.consistency(DATA),
    "equivalence": lambda: jc.degrees_of_equivalence(DATA, MEAN, coverage_factor=2),
    "bilateral": lambda: jc.degrees_of_equivalence(DATA, MEAN).bilateral,
    "scores": lambda: jc.scores(DATA, assigned="6.67420(5)", sigma_pt=1e-4),
    "sensitivity": lambda: jc.sensitivity(DATA, MEAN),
    "leave_one_out": lambda: jc.leave_one_out(DATA, MEAN),
    "cumulative": lambda: jc.cumulative(DATA, MEAN, order_by="year"),
    "budget": lambda: jc.uncertainty_budget(BUDGETED, MEAN),
    "adjustment": lambda: jc.adjust(DATA, LINE),
    "link": lambda: jc.link(TWICE | {"artefact": PAIR}, parent=LABELS[0]),
    "scores by measurand": lambda: _measurands().scores(sigma_pt="1 %"),
    "equivalence by measurand": lambda: _measurands().degrees_of_equivalence(MEAN),
    "simulated equivalence": lambda: jc.degrees_of_equivalence(DATA, replicates=200),
    "robust fit": lambda: jc.fit(DATA, "robust"),
    "sampled fit": lambda: jc.fit(DATA, "mixture"),
    "models": lambda: jc.compare_models(DATA, [MEAN, "modified_birge"]),
    "fragility": lambda: jc.fragility(DATA, MEAN),
    "sobol": lambda: jc.sobol(DATA, MEAN),
    "regression": lambda: jc.adjust(DATA, ["year"], dark="reml"),
    "budget of an adjustment": lambda: jc.uncertainty_budget(jc.adjust(BUDGETED, LINE)),
    "rank_laboratories": lambda: jc.rank_laboratories(DATA, MEAN, draws=50),
}
OTHERS = {
    "comparison": lambda: jc.compare(DATA, ["reml", "birge"]),
    "recommendation": lambda: jc.recommend(DATA),
    "requirement": lambda: jc.requirement(DATA, relative=1e-4, best=1e-5),
    "fits by measurand": lambda: _measurands().fit(MEAN),
    "plain table": lambda: jc.Table({"name": LABELS, "x": [np.nan, np.inf, *X[2:]]}),
    "bootstrap": lambda: jc.bootstrap(DATA, "birge", replicates=100),
    "comparisons by measurand": lambda: _measurands().compare([MEAN, "birge"]),
    "sweep": lambda: jc.sweep(DATA, MEAN, {("value", LABELS[4]): np.linspace(6.67, 6.68, 250)}),
    "planning_map": lambda: jc.planning_map(DATA, MEAN, [6.674, 6.675], [1e-4, 1e-5]),
    "subsets": lambda: jc.subsets(DATA, best=5),
    "all_subsets": lambda: jc.all_subsets(DATA, MEAN),
    "correlation_range": lambda: jc.correlation_range(DATA, MEAN, bounds=(0, 0.1)),
    "predictions": lambda: jc.adjust(DATA, ["year"]).predict({"year": [2020, 2030]}),
    "egger_test": lambda: jc.egger_test(DATA),
    "forecast": lambda: jc.forecast(DATA, MEAN, uncertainty=[1e-4, 1e-5], draws=50),
    "least_effort": lambda: jc.least_effort(DATA, MEAN, target=2e-5, uncertainty=1e-4, draws=50),
    "study": lambda: jc.study("additive", MEAN, {"n": [5, 8]}, replicates=200),
    "fit_many": lambda: jc.fit_many([X, X + 1], U, MEAN),
    "adjust_many": lambda: jc.adjust_many([X, X + 1], U, np.c_[np.ones(8), np.arange(8)]),
    "check_method": lambda: jc.check_method(MEAN),
}
ANSWERS = LABELLED | OTHERS
#: The others compile programs that the quick tests do not need.
QUICK = [*list(LABELLED)[:14], *list(OTHERS)[:5]]


@functools.cache
def answer(name):
    return ANSWERS[name]()
