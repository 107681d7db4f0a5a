"""Merkatas, Toman, Possolo and Schlamminger (2019): shades of dark uncertainty for G."""

from typing import Any

import numpy as np
from ledger import Ledger

import jaxconsensus as jc

#: The value, its uncertainty, the interval and tau, as far as each row gives them.
TABLE_4: dict[str, tuple[str, dict[str, Any], str]] = {
    "BRE": ("birge", {}, "6.67429 0.00014"),
    "BRM": ("birge", {"rule": "ml"}, "6.67429 0.00013 6.67403 6.67455"),
    "BRQ": ("birge", {"rule": "critical"}, "6.67429 0.00011"),
    "MTE": ("birge", {"rule": "codata"}, "6.67429 0.00015"),
    "DL": ("dersimonian_laird", {"knapp_hartung": True}, "6.67399 0.00025 6.67346 6.67453 0.00056"),
    "ML": ("maximum_likelihood", {}, "6.67390 0.00025 6.67341 6.67439 0.00091"),
    "MP": ("mandel_paule", {}, "6.67380 0.00060 6.67263 6.67497 0.00235"),
    "REML": ("reml", {}, "6.67389 0.00026 6.67339 6.67440 0.00095"),
    "STU": ("student_t", {}, "6.67390 6.67335 6.67440 0.00091"),
    "BG": ("hierarchical", {"prior": "half_cauchy"}, "6.67389 0.00027 6.67333 6.67442 0.00095"),
    "LAP": ("laplace", {}, "6.67408 0.00030 6.67345 6.67471 0.00127"),
    "MM": ("hierarchical", {"prior": "uniform"}, "6.67389 0.00029 6.67327 6.67443 0.00101"),
    "BMM": ("mixture", {}, "6.67408 0.00024 6.67350 6.67440"),
    "LOP": ("linear_pool", {}, "6.67377 0.00117 6.67127 6.67577"),
}
ALLOWANCES: dict[str, dict[str, Any]] = {
    "MP": {"instead": "6.67389 0.00026 6.67338 6.67440 0.00096", "because": "its tau is no root"},
    "LAP": {
        "instead": "6.67408 0.00030 6.67344 6.67473 0.00127",
        "because": "formulas reconstructed",
    },
    "MM": {"slack": 1.5e-5},  # The paper sampled this row.
}
TABLE_3 = "74.0 5.2 8.0 7.7 7.9 7.9 8.0 8.2 8.1 8.2 8.3 8.3 8.3 8.5 8.5 8.5 8.5"

ledger, data = Ledger("merkatas_2019"), jc.datasets.load("newton_g_2019")
fits = {row: jc.fit(data, method, **options) for row, (method, options, _) in TABLE_4.items()}
mixture, errors = fits["BMM"], fits["BMM"].monte_carlo_errors
ALLOWANCES["BMM"] = {
    "slack": 4 * np.array([mixture.monte_carlo_error, errors["uncertainty"], *errors["interval"]])
}
for row, fit in fits.items():
    published = TABLE_4[row][2]
    computed = [fit.value, *[fit.uncertainty] * (row != "STU"), *fit.interval, fit.tau]
    ledger.check(
        f"Table 4, {row}", published, computed[: len(published.split())], **ALLOWANCES.get(row, {})
    )
ledger.check("BMM's shades", "0.0004 0.0011", mixture.shades)
ledger.check(
    "BRM's factor, by bootstrap",
    "2.2 4.6",
    jc.bootstrap(data, "birge", rule="ml").factor_interval,
    slack=0.05,
)

values, uncertainties = np.array([(fit.value, fit.uncertainty) for fit in fits.values()]).T
taus = [fit.tau for row, fit in fits.items() if fit.tau and row != "BMM"]
spread = 100 * np.std(values, ddof=1) / np.array([np.median(uncertainties), np.median(taus)])
ledger.check(
    "spread, % of median u and tau", "78 20", spread, instead="75 20", because="row MP", slack=0.5
)

test = jc.consistency(data)
ledger.check(
    "sd of the values over median u",
    "4.2",
    np.std(data.values, ddof=1) / np.median(data.uncertainties),
)
ledger.check("chance of a residual above 2", "0.53", test.chance_of_residual_above_2)
factor = fits["MTE"].factor
residuals = {"conventional": test.residuals / factor, "adjusted": test.adjusted_residuals / factor}
ledger.check("Table 2, largest residual", "2.0", np.max(np.abs(residuals["conventional"])))
ledger.table(
    "table_2",
    table_2 := jc.Table({"label": test.labels, **residuals}, "Table 2, after row MTE's factor"),
)

table_3 = jc.fit(data, "mixture", shades="auto").looic
noise = 4 * table_3["monte_carlo_error"]
for k, published in enumerate(TABLE_3.split()):
    # The paper's errors fall by 0.3 from K = 2 to K = 3, which shows their own sampling noise.
    allowance: dict[str, Any] = {"slack": noise[k] if k <= 2 else 0.3 + noise[k] / 4}
    if k == 2:
        allowance |= {"instead": "7.2", "because": "quadrature gives this"}
    ledger.check(
        f"Table 3, K = {k}: error of LOOIC", published, table_3["standard_error"][k], **allowance
    )
ledger.check(
    "Table 3, best K",
    "2",
    np.argmin(table_3["looic"]),
    instead="1",
    because="exact LOOIC is 0.95 lower there",
)

print(table_2, table_3, sep="\n")
ledger.table("table_3", table_3)
ledger.figure("random_effects", jc.plots.results(fits["BG"]))
ledger.figure("mixture", jc.plots.results(mixture))
ledger.figure("memberships", jc.plots.memberships(mixture))
ledger.figure("posteriors", jc.plots.posteriors({row: fits[row] for row in ("BG", "MM", "BMM")}))
ledger.close()
