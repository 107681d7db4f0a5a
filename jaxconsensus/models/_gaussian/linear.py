"""The Gaussian model for several unknowns.

    x ~ N(A beta, V),    V = C + tau**2 Z

Z is the identity, or 1 wherever two results share a laboratory. The likelihood peaks at
beta = (A' V^-1 A)^-1 A' V^-1 x. That is found by orthonormalising the whitened A, because the
normal equations would square its condition number.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxconsensus._numerics.linear import Basis, eigen, inverse_root, orthonormalise, times


class System(NamedTuple):
    """Each row is in units of its result's uncertainty. A masked row is 0, and independent.

    Attributes:
        correlation: C, or None for the identity.
        dark: Z. It is a vector, the diagonal, if there is no correlation and Z has no more.
    """

    x: Array
    design: Array
    correlation: Array | None
    dark: Array

    @property
    def is_diagonal(self) -> bool:
        return self.dark.ndim == 1

    def variances(self, tau2: Array) -> Array:
        return 1 + tau2 * (self.dark if self.is_diagonal else jnp.diag(self.dark))

    def whitener(self, tau2: Array | None) -> Array:
        """W, such that W V W' is the identity. A vector stands for a diagonal matrix."""
        if tau2 is None and self.correlation is None:
            return jnp.ones_like(self.x)
        if tau2 is None:
            return inverse_root(self._stated())
        if self.is_diagonal:
            return 1 / jnp.sqrt(self.variances(tau2))
        return inverse_root(self._stated() + tau2 * self.dark)

    def _stated(self) -> Array:
        identity = jnp.eye(len(self.x), dtype=self.x.dtype)
        return identity if self.correlation is None else self.correlation

    def diagonalised(self) -> "System":
        """The same likelihood of tau, up to a constant, at no more cost in n**3 for each tau.

        It has no derivative.
        """
        if self.is_diagonal:
            return self
        root = self.whitener(None)
        eigenvalues, vectors = eigen(whitened(root, whitened(root, self.dark).T))
        return System(
            x=vectors.T @ whitened(root, self.x),
            design=vectors.T @ whitened(root, self.design),
            correlation=None,
            dark=jnp.maximum(eigenvalues, 0),
        )


def whitened(whitener: Array, rows: Array) -> Array:
    return whitener @ rows if whitener.ndim == 2 else (whitener * rows.T).T


class LinearFit(NamedTuple):
    """The unknowns have the covariance T T', where T is the basis's transform."""

    unknowns: Array
    whitener: Array
    basis: Basis  # of the whitened design
    residuals: Array  # whitened

    @property
    def chi2(self) -> Array:
        return jnp.sum(self.residuals**2)


def fit_linear(system: System, tau2: Array | None = None) -> LinearFit:
    """With no tau2, the uncertainties are as stated."""
    whitener = system.whitener(tau2)
    x, basis = whitened(whitener, system.x), orthonormalise(whitened(whitener, system.design))
    parts = times(basis.vectors.T, x)
    residuals = x - times(basis.vectors, parts)
    return LinearFit(times(basis.transform, parts), whitener, basis, residuals)


class Slopes(NamedTuple):
    """Twice the log-likelihood's slope in tau**2 is `observed` less one of the traces.

    P is V^-1 with the unknowns projected out.
    """

    observed: Array  # x' P Z P x
    trace_w: Array  # of V^-1 Z, for the plain likelihood
    trace_p: Array  # of P Z, for the restricted one


def slopes(system: System, fit: LinearFit) -> Slopes:
    vectors, residuals = fit.basis.vectors, fit.residuals
    if system.is_diagonal:
        dark = system.dark * fit.whitener**2
        leverages = jnp.sum(vectors**2, axis=1)
        return Slopes(jnp.sum(dark * residuals**2), jnp.sum(dark), jnp.sum(dark * (1 - leverages)))
    dark = whitened(fit.whitener, whitened(fit.whitener, system.dark).T)
    absorbed = jnp.sum(vectors * (dark @ vectors))
    return Slopes(residuals @ dark @ residuals, jnp.trace(dark), jnp.trace(dark) - absorbed)
