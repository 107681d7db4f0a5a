"""The LHC's top-quark masses by each model, with their correlations and without.

Name a budget: a file `X_budget.csv`, with a label, a value and a column for each source, beside a
file `X_correlations.csv`, with rows of a source, two labels and a coefficient. The data of ATLAS
and CMS are in EnzoCanonero/GVM-Combinations on GitHub.
"""

import csv
import sys
from pathlib import Path

import numpy as np

import jaxconsensus as jc


def _rows(path: Path) -> list[list[str]]:
    with open(path, encoding="utf-8") as file:
        return list(csv.reader(file))


def read_budget(path: Path) -> jc.Measurements:
    (_, _, *sources), *budget = _rows(path)
    labels, numbers = [row[0] for row in budget], np.array([row[1:] for row in budget], float)
    matrices = np.tile(np.eye(len(labels)), (len(sources), 1, 1))
    for source, *pair, r in _rows(path.with_name(path.name.replace("budget", "correlations")))[1:]:
        i, j = map(labels.index, pair)
        matrices[sources.index(source), [i, j], [j, i]] = float(r)
    covariance = np.einsum("ik,kij,jk->ij", numbers[:, 1:], matrices, numbers[:, 1:])
    return jc.Measurements(numbers[:, 0], labels=labels, covariance=covariance)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    masses = read_budget(Path(sys.argv[1]))
    for ignore in False, True:
        methods = ["weighted_mean", "subset_average", "mixture", "robust"]
        print(jc.compare(masses, methods, ignore_correlation=ignore).table())
