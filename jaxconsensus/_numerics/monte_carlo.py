"""What draws from Markov chains tell, and how well. Series are arrays by chain and draw."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from jaxconsensus._numerics.posterior import Normals, Posterior
from jaxconsensus._numerics.special import normal_log_density


def each_draw(function: Callable[[Any], Any], positions: Any) -> Any:
    """Apply a function to every position, one chain at a time."""
    return lax.map(jax.checkpoint(jax.vmap(function)), positions)


def _halves(series: Array) -> Array:
    half = series.shape[1] // 2
    return jnp.concatenate([series[:, :half], series[:, -half:]])


def _variances(halves: Array) -> tuple[Array, Array]:
    """The variance within chains, and the estimate that adds the variance between them."""
    within = jnp.mean(jnp.var(halves, axis=1, ddof=1), axis=0)
    between = jnp.var(jnp.mean(halves, axis=1), axis=0, ddof=1)
    return within, within * (1 - 1 / halves.shape[1]) + between


def split_r_hat(series: Array) -> Array:
    within, total = _variances(_halves(series))
    return jnp.sqrt(total / within)


def effective_size(series: Array) -> Array:
    """The effective number of draws, by Geyer's initial monotone sequence on split chains."""
    halves = _halves(series)
    length = halves.shape[1]
    spectrum = jnp.fft.rfft(halves - jnp.mean(halves, axis=1, keepdims=True), 2 * length)
    covariance = jnp.fft.irfft(jnp.mean(jnp.abs(spectrum) ** 2, axis=0))[: length // 2 * 2] / length
    within, total = _variances(halves)
    correlation = (1 - (within - covariance) / total).at[0].set(1)
    pairs = lax.cummin(jnp.maximum(correlation[::2] + correlation[1::2], 0))
    return halves.size / jnp.maximum(2 * jnp.sum(pairs) - 1, 0.25)


def error_and_size(series: Array) -> tuple[Array, Array]:
    """The Monte Carlo error of the mean, and the effective size behind it."""
    size = effective_size(series)
    return jnp.nan_to_num(jnp.std(series) / jnp.sqrt(size)), size


def widest_kernel(points: Array) -> Array:
    """The width that keeps the sharpest mode, where the modes lie far apart.

    It is a share of the shortest range with a tenth of the draws: for normal ones, 7.5 % of an sd.
    """
    ordered, tenth = jnp.sort(lax.stop_gradient(points).ravel()), points.size // 10
    shortest = jnp.min(ordered[tenth:] - ordered[:-tenth])
    return jnp.where(shortest > 0, 0.3 * shortest, jnp.inf)


def smoothed(
    origin: Array,
    scale: Array,
    points: Array,
    weights: Array,
    power: Array,
    widest: Array | float = jnp.inf,
) -> Posterior:
    """Weighted draws as a smooth distribution with the same mean and variance.

    The kernel is 7 % of a standard deviation wide for normal draws, so quantiles barely move, and
    they gain a derivative with respect to the weights.
    """
    points, weights = points.ravel(), weights.ravel() / jnp.sum(weights)
    mean = weights @ points
    width = lax.stop_gradient(0.1 * (weights @ jnp.sqrt(jnp.abs(points - mean))) ** 2)
    width = jnp.minimum(width, widest)
    shrink = jnp.sqrt(1 - width**2 / (weights @ (points - mean) ** 2))
    normals = Normals(weights, mean + shrink * (points - mean), jnp.full_like(points, width))
    return Posterior(origin, scale, power, normals)


def positive_median(values: Array, weights: Array) -> Array:
    one = jnp.ones((), values.dtype)
    return jnp.exp(smoothed(0 * one, one, jnp.log(values), weights, jnp.inf * one).median())


def bridge(
    log_density: Callable[[Array], Array], positions: Array, key: Array
) -> tuple[Array, Array]:
    """The log of a density's integral and its error, by Meng and Wong's bridge sampling.

    Half of the chains fit a normal proposal. The other half, being independent, give the error.
    """
    fitting, kept = jnp.split(positions, [len(positions) // 2])
    mean, sd = jnp.mean(fitting, axis=(0, 1)), jnp.std(fitting, axis=(0, 1))
    proposed = mean + sd * jax.random.normal(key, kept.shape, kept.dtype)

    def log_ratio(position: Array) -> Array:
        return log_density(position) - jnp.sum(normal_log_density(position - mean, sd))

    ratios = lax.map(jax.vmap(log_ratio), jnp.concatenate([kept, proposed]))
    at_kept, at_proposed = jnp.split(jnp.where(jnp.isnan(ratios), -jnp.inf, ratios), 2)

    def overlaps(guess: Array) -> tuple[Array, Array]:
        return jax.nn.log_sigmoid(at_proposed - guess), jax.nn.log_sigmoid(guess - at_kept)

    def improve(_: int, guess: Array) -> Array:
        forward, backward = overlaps(guess)
        return guess + logsumexp(forward) - logsumexp(backward)

    log_integral = lax.fori_loop(0, 30, improve, jnp.mean(at_kept))
    sides = jnp.exp(jnp.stack(overlaps(log_integral)))
    errors, _ = jax.vmap(error_and_size)(sides)
    return log_integral, jnp.linalg.norm(errors / jnp.mean(sides, (1, 2)))
