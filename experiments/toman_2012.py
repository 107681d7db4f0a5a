"""Toman, Fischer and Elster (2012), Metrologia 49, 567: the Planck constant by four models."""

import matplotlib.pyplot as plt
from ledger import Ledger

import jaxconsensus as jc

ledger, data = Ledger("toman_2012"), jc.datasets.load("planck_2012_toman")
fits = jc.compare(
    data,
    ["weighted_mean", "birge", "modified_birge", "hierarchical", "fixed_effects_average"],
    unbiased=7,
)
ledger.check("chi2", "25.0", fits["weighted_mean"].chi2)
for method, published in {
    "weighted_mean": "6.62606967 2.08",
    "birge": "6.62606967 3.13",
    "modified_birge": "6.62606967 3.46",
    "hierarchical": "6.62606960 6.68",
}.items():
    fit = fits[method]
    ledger.check(f"{method}: h, 1e8 u/h", published, [fit.value, 1e8 * fit.uncertainty / fit.value])

table = jc.sweep(data, "fixed_effects_average", "unbiased", range(1, 13))
DIGITS = "34 46 49 50 51 55 60 67 76 87 98 67"
RELATIVE = "76.83 22.98 13.50 11.09 10.15 9.63 9.21 8.69 7.89 6.48 3.62 2.08"
for row, digits, relative in zip(table.rows(), DIGITS.split(), RELATIVE.split(), strict=True):
    computed = row["value"], 1e8 * row["uncertainty"] / row["value"]
    ledger.check(f"Table 2, m = {row['at']:.0f}", f"6.626069{digits} {relative}", computed)

ledger.table("table_2", table)
ledger.figure("figure_1", jc.plots.results(fits["weighted_mean"]))
_, ax = plt.subplots(layout="constrained")
ax.errorbar(table["at"], 1e6 * (table["value"] - 6.62607), 1e6 * table["uncertainty"], fmt="o")
ax.set(xlabel="number of unbiased results, m", ylabel="(h − 6.62607e-34 J s) / (1e-40 J s)")
ledger.figure("figure_2", ax)
ledger.figure("figure_3", jc.plots.methods(fits))
ledger.close()
