"""A regional comparison, linked to a parent whose reference values stay as they are.

A linking laboratory has the results x in the parent and y in the region. With the parent's value X
held, the regional artefact's value a minimises the generalised chi-square of the pairs
(x - X, y - a), and a regional laboratory has D = y - a. All is linear in the results.
"""

import dataclasses
from decimal import Decimal

import numpy as np

from jaxconsensus._adjustment.adjustment import Adjustment
from jaxconsensus._adjustment.circulation import Circulation
from jaxconsensus._measurements.numbers import EXACT


def precisions(covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each result's weight in the mean of those that are marked."""
    weights = np.zeros(len(rows))
    weights[rows] = np.linalg.solve(covariance[np.ix_(rows, rows)], np.ones(np.sum(rows)))
    return weights / np.sum(weights)


def held_to(
    parent: Adjustment,
    joint: Adjustment,
    design: np.ndarray,
    circulation: Circulation,
    covariance: np.ndarray,
) -> Adjustment:
    """The `joint` fit of all the results, with its unknowns as the link gives them.

    `parent` is the fit of the parent's results alone. The tests of the joint fit stay, since they
    do not depend on the level.
    """
    included, places = circulation.data.included, {k: i for i, k in enumerate(joint.names)}
    fixed = [places[name] for name in parent.names]
    regional = {f"D of {name}": name for name in circulation.included_laboratories()}
    of_artefacts = np.array([name not in regional for name in joint.names])
    regional = {name: lab for name, lab in regional.items() if name not in parent.names}
    gain, is_free = np.zeros_like(joint.gain), ~np.isin(np.arange(len(places)), fixed)
    gain[fixed] = parent.gain

    def distances() -> np.ndarray:
        """The gains of each result's distance from the reference values that are known so far."""
        return np.eye(len(included)) - design[:, of_artefacts] @ gain[of_artefacts]

    # A regional laboratory's D is free, so its results tell only of drifts and of further loops.
    solver = _least_squares(design[included][:, is_free], covariance[np.ix_(included, included)])
    gain[is_free] = solver @ distances()[included]
    from_references = distances()
    for name, laboratory in regional.items():
        rows = np.flatnonzero(is_its := (circulation.laboratory == laboratory) & included)
        gain[places[name]] = precisions(covariance, is_its)[rows] @ from_references[rows]

    # The gains are unbiased, so they can act on small numbers, and no digit is lost.
    differences = joint.residuals + design[:, ~of_artefacts] @ joint.values[~of_artefacts]
    changes = gain @ np.where(included, differences, 0) - joint.values * ~of_artefacts
    residuals, left = joint.residuals - design @ changes, np.eye(len(included)) - design @ gain
    variances = np.sum(left @ covariance * left, axis=1)
    is_tested = included & (variances > 1e-12 * np.diag(covariance))
    return dataclasses.replace(
        joint,
        values=joint.values + changes,
        exact_values=tuple(map(EXACT.add, joint.exact_values, map(Decimal, changes))),
        gain=gain,
        residuals=residuals,
        normalised_residuals=residuals / np.sqrt(np.where(is_tested, variances, np.nan)),
    )


def _least_squares(design: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The matrix that gives the unknowns from the results."""
    from scipy.linalg import solve_triangular

    root = np.linalg.cholesky(covariance)
    q, r = np.linalg.qr(solve_triangular(root, design, lower=True))
    return solve_triangular(root, solve_triangular(r, q.T).T, lower=True, trans="T").T
