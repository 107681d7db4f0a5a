"""Mana, Massa and Predescu (2012), Metrologia 49, 492: four accounts of the true uncertainties.

Its Table 2 does not follow from its Table 1, so each figure is held to a separate recomputation.
"""

import matplotlib.pyplot as plt
import numpy as np
from ledger import Ledger

import jaxconsensus as jc

H0, WHY = 6.62607007, "Table 1 is not the paper's input"
TABLE_2 = {  # The best lambda, the probability, and the median with its distances to 84 and 16 %.
    "multiplicative": ("2.3 0.000095 0 45 45", "1.273 0.096 -38.8 29.5 29.5"),
    "additive": ("0.17 0.36 -11 66 69", "0.112 0.256 -41.3 53.0 51.8"),
    "bounded_relative": ("3.4 0.00682 -12 48 51", "1.52 0.234 -38.0 29.1 29.3"),
    "bounded_common": ("0.30 0.63 -30 65 74", "0.227 0.414 -37.8 52.8 57.5"),
}

ledger, data = Ledger("mana_2012"), jc.datasets.load("planck_2012_mana")
mean = jc.fit(data, "weighted_mean")
ledger.check(
    "chi2, weighted mean",
    "85.69 6.62607007",
    [mean.chi2, mean.value],
    instead="25.93 6.62606981",
    because=WHY,
)

fit = jc.fit(data, "variance_model_average", reference_scale=1e-6 * H0)
quantiles = {name: fit.hypotheses[name]["quantiles"] for name in TABLE_2} | {"all": fit.quantiles}
low, median, high = 1e9 * (np.array(list(quantiles.values())).T / H0 - 1)
for i, (name, (published, recomputed)) in enumerate(TABLE_2.items()):
    odds = fit.hypotheses[name]["best_lambda"], fit.details[f"probability_{name}"]
    computed = *odds, median[i], high[i] - median[i], median[i] - low[i]
    ledger.check(f"Table 2, {name}", published, computed, instead=recomputed, because=WHY)
print(
    f"Table 2, all: published -23 +66 -73, "
    f"computed {median[4]:.0f} {high[4] - median[4]:+.0f} {low[4] - median[4]:+.0f}"
)

ledger.table(
    "table_2", jc.Table({"model": list(quantiles), "16 %": low, "median": median, "84 %": high})
)
ledger.figure("figure_1", jc.plots.results(mean))
ledger.figure("figure_2", jc.plots.evidence(fit))
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.errorbar(median, list(quantiles), xerr=(median - low, high - median), fmt="o")
ax.set(xlabel="1e9 (h − h0) / h0, with the 68 % interval")
ledger.figure("figure_3", ax)
ledger.figure("figure_4", jc.plots.posteriors(fit))
ledger.close()
