"""Mana (2016), Measurement 94, 26: the average over subsets of trusted results."""

import matplotlib.pyplot as plt
import numpy as np
from ledger import Ledger

import jaxconsensus as jc

H0 = 6.62606957
UNIT = 1e-8 * H0  # that of section 5, in which the prior range V is 10

ledger, data = Ledger("mana_2016"), jc.datasets.load("planck_2016_mana")
fit, subsets = jc.fit(data, "subset_average", prior_range=10 * UNIT), jc.subsets(data)
ledger.check("chi2", "3.8", jc.consistency(data).chi2)
ledger.check("all are trusted", "0.15", fit.probability_all_trusted)
ledger.check("best subset leaves out NIST", "1", subsets["left_out"][0] == "NIST-2015")
ledger.check(
    "mean, standard deviation",
    "6.626070073 0.000000094",
    [fit.value, fit.uncertainty],
    instead="6.626070065 0.000000112",
    because="the paper's are nearly the next two",
)
ledger.check(
    "mode, curvature", "6.626070073 0.000000094", [fit.mode, fit.mode_uncertainty], slack=1e-9
)
reduced = (data.values - H0) / UNIT, data.uncertainties / UNIT
ledger.check("V Z0", "0.0016", np.exp(jc.models.gaussian_log_evidence(*reduced)))
ledger.check(
    "one mean, not three",
    "0.16",
    fit.probability_one_mean,
    instead="0.14",
    because="the paper gives the odds",
)

ledger.table("subsets", subsets)
ledger.figure("figure_1", jc.plots.results(fit))
ledger.figure("figure_2", jc.plots.subsets(subsets))
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
names = [labels or "(none)" for labels in subsets["left_out"]]
ax.errorbar(
    (subsets["mean"] - H0) / UNIT, names, xerr=subsets["standard_deviation"] / UNIT, fmt="o"
)
ax.set(xlabel="1e8 (h − h0) / h0", ylabel="results doubted")
ledger.figure("figure_3", ax)
ledger.figure("figure_4", jc.plots.posteriors(fit))
ledger.close()
