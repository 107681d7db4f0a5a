"""This library's own model, for when there is no reason to choose another."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._methods.shared import dark_effects
from jaxconsensus._methods.shared.assumptions import FAR_OFF
from jaxconsensus._methods.shared.dark_effects import Draw, Fitted
from jaxconsensus._methods.shared.declaration import Arguments, Detail, Simulation
from jaxconsensus._methods.shared.estimate import Estimate, deferred
from jaxconsensus._methods.shared.estimator import estimator
from jaxconsensus._methods.shared.options import Option, fraction
from jaxconsensus._methods.shared.refinement import RESOLUTION, finer_quadrature, quadrature_cost
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._integrals.marginal import Marginal
from jaxconsensus.models._integrals.outliers import (
    OutlierModel,
    log_joint,
    outlier_model,
    outlier_probabilities,
    over_mu,
)
from jaxconsensus.models._laws.outliers import DARK_RATIO, SHARE, WIDTH

_NORMAL_WIDTH = 2 * NormalDist().inv_cdf(0.975)  # of a 95 % interval, in standard deviations


def _positive(help: str) -> Option:
    return Option(float, help, "positive and finite", valid=lambda r: (r > 0) & (r < np.inf))


def _model(
    data: Data, share: ArrayLike, width: ArrayLike, dark_ratio: ArrayLike, resolution: float
) -> OutlierModel:
    median = data.cast(dark_ratio) * data.median_u()
    return outlier_model(data, data.cast(share), data.cast(width), median, resolution)


def _notes(estimate: Estimate, arguments: Arguments) -> Iterator[str]:
    if arguments.get("widening") is None:
        yield (
            "This is the library's own model. It widens its uncertainty for errors that all the "
            "results share, by the factor that past measurements called for."
        )


def _draw(key: Array, fit: Fitted) -> Draw:
    """No laboratory is drawn as an outlier: a degree of equivalence is there to show one."""
    mu_key, tau_key, effect_key = jax.random.split(key, 3)
    data, mu = standardise(fit.x, fit.u, fit.mask), dark_effects.measurand(mu_key, fit)
    names = "outlier_share", "outlier_width", "dark_ratio", "resolution"
    model = _model(data, *(fit.options[name] for name in names))
    unwidened = fit.estimate.value + (mu - fit.estimate.value) / fit.options["widening"]
    node = jax.random.categorical(tau_key, log_joint(data, model, data.residuals(unwidened)))
    tau = data.scale * model.grid.taus[node]
    return Draw(mu, effects=tau * jax.random.normal(effect_key, fit.x.shape))


@estimator(
    assumes=FAR_OFF,
    least=2,
    options={
        "outlier_share": fraction("prior probability that a result is an outlier"),
        "outlier_width": _positive("an outlier's Cauchy scale, over its usual uncertainty"),
        "dark_ratio": _positive("prior median of tau, over the median uncertainty"),
        "widening": _positive("factor on the posterior's width, for errors that all results share"),
        "resolution": RESOLUTION,
    },
    details={"probability_outlier": Detail(result_axis=0, role="outlier")},
    bayesian=True,
    notes=_notes,
    refine=finer_quadrature,
    simulation=Simulation(draw=_draw),
    cost=quadrature_cost(block=8, first_resolution=0.3)._replace(bulk_effort="most"),
)
def robust(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    outlier_share: ArrayLike = SHARE,
    outlier_width: ArrayLike = WIDTH,
    dark_ratio: ArrayLike = DARK_RATIO,
    widening: ArrayLike = 1.6,
    resolution: int = 1,
) -> Estimate:
    """A common dark uncertainty and a few outliers, calibrated on real history.

    This is the library's own model, and not a published one. With s**2 = u**2 + tau**2, a result is
    normal with standard deviation s, or else an outlier: Cauchy with a scale of `outlier_width` s.
    The value and `tau` are posterior medians. The uncertainty is the width of the 95 % interval
    over 3.92, because with few results one far outlier could inflate the standard deviation without
    limit. `experiments/calibrate_robust.py` fitted the four constants.

    Args:
        outlier_share: The prior probability that a result is an outlier.
        outlier_width: An outlier's scale, in units of s.
        dark_ratio: The median of the half-Cauchy prior on tau, in units of the median u.
        widening: Stretches the measurand's posterior about its median. It allows for errors that
            all the results share, which their scatter cannot show. 1 leaves it as it is.
        resolution: Multiplies the number of quadrature panels.

    The other arguments are those of `weighted_mean`. The details are `probability_outlier` for each
    result, `median`, `log_evidence` and `integration_error`.
    """
    data = standardise(x, u, mask, least=2)
    model = _model(data, outlier_share, outlier_width, dark_ratio, resolution)
    marginal = over_mu(data, model, resolution)
    half, usual = data.cast(coverage) / 2, data.cast([0.025, 0.975])
    quantiles = marginal.quantile(jnp.hstack([0.5 + half * data.cast([0, -1, 1]), usual]))
    factor, median = data.cast(widening), quantiles[0]
    value, lower, upper = data.location(median + factor * (quantiles[:3] - median))
    return Estimate(
        value=value,
        uncertainty=data.scale * factor * (quantiles[4] - quantiles[3]) / _NORMAL_WIDTH,
        interval=(lower, upper),
        tau=data.scale * model.grid.median(marginal.grid.mean_of_extra()),
        status=data.status | marginal.status(),
        details={
            "median": value,
            "log_evidence": marginal.log_evidence(data),
            "integration_error": marginal.grid.error,
            **deferred(_outliers, data, model, marginal),
        },
        posterior=marginal.posterior(
            data.location((1 - factor) * median), factor * data.scale, data.n
        ),
    )


def _outliers(data: Data, model: OutlierModel, marginal: Marginal) -> dict[str, Any]:
    return {"probability_outlier": outlier_probabilities(data, model, marginal)}
