"""Bich (2015), slides: are the results for the Planck constant consistent enough for the CCM?"""

from ledger import Ledger

import jaxconsensus as jc

ledger, six = Ledger("bich_2015"), jc.datasets.load("planck_2015_bich")
three = six.including_only("IAC-2015", "NIST-3", "NRC-2015")
for name, data, chi2 in (("three", three, "4.210"), ("six", six, "9.726")):
    test = jc.consistency(data)
    ledger.check(f"{name} results: chi2", chi2, test.chi2)
    ledger.check(
        "  passes at 0.05, passes strictly", "1 0", [test.consistent, test.strictly_consistent]
    )
    ledger.table(
        f"residuals_of_{name}", jc.Table({"label": test.labels, "residual": test.residuals})
    )
    ledger.figure(f"{name}_results", jc.plots.results(jc.fit(data, "weighted_mean")))
requirement = jc.requirement(six)
ledger.check(
    "CCM conditions 1 and 2 hold", "0 1", [requirement.enough_results, requirement.one_precise]
)
ledger.close()
