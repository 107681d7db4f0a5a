"""An uncertainty that rests on few degrees of freedom, as in the NIST Consensus Builder.

    sigma ~ half-Cauchy,    dof u**2 / sigma**2 ~ chi-square(dof)
    p(x | mu, u) = integral of f(x - mu, sigma) p(sigma | u) d sigma

f is another law, with sigma in place of u. The integral is by the trapezoidal rule in log(sigma).
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxconsensus._numerics.elementary import log
from jaxconsensus._numerics.guards import ratio
from jaxconsensus.models._data import Data
from jaxconsensus.models._laws.law import Density, Part, Span, Truth, on_sinh_axis, parameters

_NODES = 96
_DEPTH = 20.0  # The integrand is followed until it has fallen by this many e-folds.


def log_weight_of_sigma(y: Array, u: Array, dof: Array, median: Array) -> Array:
    """log p(y | u) up to a constant, where y = log(sigma / u)."""
    chi_square = -dof * (y + jnp.expm1(-2 * y) / 2)
    return chi_square + y - jnp.log1p((u * jnp.exp(y) / median) ** 2)


def _lowest(dof: Array) -> Array:
    """The y below which its weight has fallen by `_DEPTH`."""
    return -jnp.log1p(2 * _DEPTH / dof + 2 * jnp.sqrt(_DEPTH / dof)) / 2


@parameters
class UncertainSigma(Density):
    """`median` is that of the prior on sigma. Infinite `dof` leave the other law as it is."""

    law: Density
    dof: Array
    median: Array

    def log_density(self, residual: Array, u: Array) -> Array:
        as_stated, is_exact = self.law.log_density(residual, u), jnp.isinf(self.dof)
        dof = jnp.where(is_exact, 1, self.dof)
        # No sigma can lift the density above 1 / (2 |residual|), or gain by passing the residual.
        distance = jnp.maximum(jnp.abs(residual), u)
        gain = jnp.maximum(-jnp.log(2 * distance) - as_stated, 0)
        usual = self._reach(u, dof, _DEPTH)
        upper = jnp.minimum(self._reach(u, dof, _DEPTH + gain), usual + jnp.log(distance / u))
        y, log_weights = self._rule(u, dof, upper)
        total = logsumexp(log_weights + self.law.log_density(residual, u * jnp.exp(y)), axis=0)
        return jnp.where(is_exact, as_stated, total - self.log_total_of_parts(u))

    def parts(self, u: Array, span: Span) -> list[Part]:
        """Each of the other law's, with one more coordinate: y on a sinh axis."""
        is_exact = jnp.isinf(self.dof)
        dof = jnp.where(is_exact, 1, self.dof)
        spread, upper = lax.rsqrt(dof), self._reach(u, dof, _DEPTH) + jnp.log1p(span.far / u)

        def uncertain(index: int, part: Part) -> Part:
            def at(v: Array) -> tuple[Truth, Array]:
                y, slope = on_sinh_axis(v[0], _lowest(dof), upper, spread)
                log_density = log_weight_of_sigma(y, u, dof, self.median) + log(slope)
                rescale = jnp.where(is_exact, 1, jnp.exp(y))
                truth, given_sigma = self.law.parts(rescale * u, span)[index].at(v[1:])
                truth = truth._replace(rescale=rescale * truth.rescale)
                return truth, given_sigma + jnp.where(is_exact, 0, log_density)

            return Part(at, dimensions=part.dimensions + 1, nodes=part.nodes + 23)

        return [uncertain(*each) for each in enumerate(self.law.parts(u, span))]

    def log_total_of_parts(self, u: Array) -> Array:
        is_exact = jnp.isinf(self.dof)
        dof = jnp.where(is_exact, 1, self.dof)
        _, log_weights = self._rule(u, dof, self._reach(u, dof, _DEPTH))
        return jnp.where(is_exact, 0, logsumexp(log_weights, axis=0))

    def of_results(self, indices: Array) -> "UncertainSigma":
        return UncertainSigma(self.law.of_results(indices), self.dof[indices], self.median)

    def _reach(self, u: Array, dof: Array, fall: Array | float) -> Array:
        """A y beyond which its weight has fallen by so many e-folds."""
        rise = jnp.maximum(jnp.log(self.median / u), 0)  # The prior rises up to its median.
        rate = jnp.minimum((fall + 0.5) / (dof - 1), (fall + 2 * rise + 1) / (dof + 1))
        return rate + jnp.minimum(jnp.sqrt(rate), 0.5)

    def _rule(self, u: Array, dof: Array, upper: Array) -> tuple[Array, Array]:
        """The nodes and their log weights, along a new first axis."""
        y = lax.stop_gradient(jnp.linspace(_lowest(dof), upper, _NODES))
        return y, jnp.log(y[1] - y[0]) + log_weight_of_sigma(y, u, dof, self.median)

    def is_valid(self) -> Array:
        return self.law.is_valid() & (self.dof >= 1) & (self.median > 0)

    def concavity(self, u: Array, nearest: Array, n: Array) -> Array:
        """Here sigma may be below u."""
        return (1 + 3 / self.dof) * self.law.concavity(u, nearest, n)

    def with_tau(self, tau: Array) -> "UncertainSigma":
        return UncertainSigma(self.law.with_tau(tau), self.dof, self.median)

    def in_units_of(self, unit: Array) -> "UncertainSigma":
        return UncertainSigma(self.law.in_units_of(unit), self.dof, ratio(self.median, unit))


def sigma_median(data: Data, sigma_scale: ArrayLike | None) -> Array:
    """That of the prior, in standard units."""
    return data.median_u() if sigma_scale is None else data.standard(sigma_scale)


def with_dof_of(data: Data, law: Density, sigma_scale: ArrayLike | None) -> Density:
    """A law in standard units, with the results' degrees of freedom if they have any."""
    if data.dof is None:
        return law
    return UncertainSigma(law, data.dof, sigma_median(data, sigma_scale))
