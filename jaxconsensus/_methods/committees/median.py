"""The plain median, with the uncertainty that the median absolute deviation gives it."""

import math
from collections.abc import Iterator

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxconsensus._messages.notes import Note
from jaxconsensus._methods.shared.declaration import Arguments, Convention
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.estimator import estimator
from jaxconsensus._methods.shared.scatter import (
    BY_SCATTER,
    made_or_sd,
    scatter_estimate,
    scatter_notes,
    standardised_values,
)


def _notes(estimate: Estimate, arguments: Arguments) -> Iterator[str]:
    if estimate.details["mostly_tied"]:
        yield Note(
            "Most values are equal, so MADe is 0, and their standard deviation takes its place.",
            "tied_values",
        )
    yield from scatter_notes(estimate, arguments)


@estimator(**BY_SCATTER, notes=_notes, convention=Convention())
def median(
    x: ArrayLike,
    u: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
) -> Estimate:
    """The unweighted median, whose uncertainty is MADe sqrt(pi / 2n).

    MADe is 1.483 median|x - median x|. The arguments and the interval are those of
    `arithmetic_mean`. The detail `standard_deviation` is MADe, unless the values are
    `mostly_tied`, which makes that 0: their plain standard deviation then takes its place.
    """
    data = standardised_values(x, u, mask)
    sd, mostly_tied = made_or_sd(data)
    details = {"standard_deviation": data.scale * sd, "mostly_tied": mostly_tied}
    uncertainty = sd * jnp.sqrt(math.pi / (2 * data.n))
    return scatter_estimate(data, data.median_x(), uncertainty, coverage, details)
