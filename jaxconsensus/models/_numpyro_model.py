"""The mixture as a NumPyro model."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._numerics.status import Status
from jaxconsensus.models._data import Data, as_plain_arrays, standardise
from jaxconsensus.models._laws.shades import prior_medians_of


def mixture_model(
    x: ArrayLike,
    u: ArrayLike,
    shades: int = 2,
    *,
    prior_medians: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    prior_mu: Any = None,
) -> tuple[Array, Array]:
    """The mixture of shades as a NumPyro model, to sample or to call from a larger model.

    It samples the standardised sites `location` and `relative_shades`, records `mu` and `tau` in
    the results' unit, and observes `results` through `distributions.Shades`. The values set the
    priors and the standardisation, so always pass them. To draw new results with `Predictive`, give
    it `numpyro.handlers.uncondition(mixture_model)`.

    Args:
        x: The measured values, a vector.
        u: Their standard uncertainties.
        shades: The number of clusters.
        prior_medians: The median of each shade's half-Cauchy prior, or one for all. By default
            they run evenly from the median uncertainty to the values' scaled median absolute
            deviation.
        mask: True for the results to use. The others may hold anything.
        prior_mu: A NumPyro distribution of the measurand, in the results' unit. By default the
            prior is flat, and cannot be drawn from.

    Returns:
        The measurand, and the vector of shades.

    Example:
        >>> import jax
        >>> from numpyro import distributions, handlers, infer
        >>> from jaxconsensus.models import mixture_model
        >>> simulate = infer.Predictive(handlers.uncondition(mixture_model), num_samples=5)
        >>> prior = distributions.Normal(3.0, 10.0)
        >>> simulate(jax.random.key(0), [1, 2, 6], [1, 1, 2], prior_mu=prior)["results"].shape
        (5, 3)
    """
    import numpyro
    from numpyro import distributions

    from jaxconsensus.models._distributions import Shades

    if x is None:
        raise ValueError(
            "mixture_model needs the values, which set its priors: to draw new results, use "
            "Predictive(numpyro.handlers.uncondition(mixture_model), ...)"
        )
    data = standardise(x, u, mask)
    _refuse_unusable(data)
    centre, spread = data.location(data.median_x()), data.scale * data.mad()
    if prior_mu is None:
        location: Any = distributions.ImproperUniform(distributions.constraints.real, (), ())
    elif not isinstance(prior_mu, distributions.Distribution) or prior_mu.shape():
        raise ValueError("prior_mu must be a NumPyro distribution of one number")
    else:
        to_standard = distributions.transforms.AffineTransform(
            -centre / spread, 1 / spread, prior_mu.support
        )
        location = distributions.TransformedDistribution(prior_mu, to_standard)
    standard = numpyro.sample("location", location)
    relative = numpyro.sample(
        "relative_shades", distributions.HalfCauchy(jnp.ones(shades)).to_event(1)
    )
    if prior_medians is not None and jnp.size(data.cast(prior_medians)) == 1:
        prior_medians = jnp.broadcast_to(data.cast(prior_medians), (shades,))
    medians = data.scale * prior_medians_of(data, shades, shades, prior_medians)
    mu = jnp.asarray(numpyro.deterministic("mu", centre + spread * standard))
    tau = jnp.asarray(numpyro.deterministic("tau", medians * relative))

    x, u, mask = as_plain_arrays(x, u, mask)
    stated = jnp.where(data.status == 0, jnp.where(data.mask | (u > 0), u, data.scale), jnp.nan)
    results = Shades(mu, stated, tau, validate_args=False)
    observed = jnp.where(data.mask, data.cast(x), centre)
    numpyro.sample("results", results if mask is None else results.mask(data.mask), obs=observed)
    return mu, tau


def _refuse_unusable(data: Data) -> None:
    """Under `jit` the status is unknown, and the model's density is then NaN instead."""
    if isinstance(data.status, jax.core.Tracer) or not data.status:
        return
    status = Status(int(data.status))
    if status == Status.PRECISION_LOST and not jax.enable_x64.value:
        raise ValueError(
            "mixture_model: single precision cannot resolve these uncertainties beside their "
            "values: enable x64 with numpyro.enable_x64(), or subtract a common offset"
        )
    raise ValueError(f"mixture_model: {status.message}")
