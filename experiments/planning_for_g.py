"""Why do the results for G disagree, and what should be measured next?

Prints the tables, and saves the plots. Usage: python experiments/planning_for_g.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np

import jaxconsensus as jc

TECHNIQUES = {  # Our own rough grouping. The rest timed a torsion pendulum's swing.
    "angular acceleration": ["UWash-00", "HUST-AAF-18"],
    "servo or deflection": ["BIPM-01", "MSL-03", "BIPM-14"],
    "no torsion": ["UWup-02", "UZur-06", "JILA-10", "LENS-14"],
}
data = jc.datasets.load("newton_g_2019")
technique = dict.fromkeys(data.labels, "time of swing")
technique |= {label: name for name, labels in TECHNIQUES.items() for label in labels}
year = [1950 + (int(label[-2:]) - 50) % 100 for label in data.labels]
data = data.with_columns({"year": year, "technique": technique})

# Does the year, or the technique, explain the scatter?
why = jc.adjust(data, ["year", "technique"], "reml", knapp_hartung=True, reference={"year": 2000})
print(why, why.subgroups("technique"), jc.egger_test(data), sep="\n\n", end="\n\n")

# How does the answer move, if two results are other than they seem?
bipm = {("value", "BIPM-14"): np.linspace(6.672, 6.677, 41)}
jila = {("uncertainty", "JILA-10"): np.geomspace(1e-4, 1e-2, 21)}
curves = jc.sweep(data, ["weighted_mean", "hierarchical", "robust"], bipm)
both = jc.sweep(data, ["hierarchical", "robust"], bipm | jila)
for method, shifts in zip(both["method"][:: 41 * 21], both["shift"].reshape(2, -1), strict=True):
    print(f"{method}: the shift runs from {shifts.min():.5f} to {shifts.max():.5f}")

# Is another measurement worth making?
half, counts = jc.fit(data, "hierarchical").uncertainty / 2, [1, 3, 8, 16, 32]
ahead = jc.forecast(data, "hierarchical", uncertainty=[1e-3, 1e-4, 1e-5], count=counts, target=half)
how_many = jc.least_effort(data, "hierarchical", target=half, uncertainty=1e-4)
whose = jc.rank_laboratories(data, "hierarchical")
print("", ahead, how_many, whose, sep="\n\n")

folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "output" / "planning"
folder.mkdir(parents=True, exist_ok=True)
for name, ax in {
    "year": jc.plots.regression(why),
    "technique": jc.plots.regression(why, moderator="technique"),
    "history": jc.plots.history(jc.cumulative(data, "reml", order_by="year")),
    "leave_one_out": jc.plots.leave_one_out(jc.leave_one_out(data, "reml")),
    "funnel": jc.plots.funnel(jc.fit(data, "reml")),
    "galbraith": jc.plots.galbraith(jc.fit(data, "reml")),
    "curves": jc.plots.sweep(curves),
    "map": jc.plots.sweep(both, method="robust"),
    "forecast": jc.plots.forecast(ahead),
    "ranking": jc.plots.forecast(whose),
}.items():
    ax.figure.savefig(folder / f"{name}.png", dpi=110)  # type: ignore[union-attr]
