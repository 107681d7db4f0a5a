"""Some k results are unbiased, and the rest have free biases (Toman, Fischer and Elster 2012)."""

from jax import Array
from jax.scipy.special import gammaln

from jaxconsensus._numerics.special import normal_log_density
from jaxconsensus.models._laws.law import Density, Part, Span, Truth, parameters


@parameters
class FreeBiases(Density):
    """Every choice of so many `unbiased` results is equally likely. `log_density` is theirs."""

    unbiased: Array

    def log_density(self, residual: Array, u: Array) -> Array:
        return normal_log_density(residual, u)

    def parts(self, u: Array, span: Span) -> list[Part]:
        return [Part(lambda _: (Truth(), 0.0), is_free=is_free) for is_free in (False, True)]

    @property
    def quota(self) -> Array:
        return self.unbiased


def log_subsets(n: Array, k: Array) -> Array:
    """The log of the number of ways to choose k of n."""
    size = k.astype(n.dtype)
    return gammaln(n + 1) - gammaln(size + 1) - gammaln(n - size + 1)
