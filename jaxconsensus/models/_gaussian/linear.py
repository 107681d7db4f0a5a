"""The Gaussian model for several unknowns.

    x ~ N(A beta, V),    V = C + tau**2 Z

Z is the identity, or 1 wherever two results share a laboratory. The likelihood peaks at
beta = (A' V^-1 A)^-1 A' V^-1 x. That is found by orthonormalising the whitened A, because the
normal equations would square its condition number.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.guards import epsilon, ratio
from jaxconsensus._numerics.linear import Basis, eigen, inverse_root, orthonormalise, times
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian.profile import SCAN_STEP, Slopes

#: The relative error from rounding beyond which tau is not given.
COARSEST_ERROR = 1e-3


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


class WeightedSystem(NamedTuple):
    """A system, the checked uncertainties, and the design before it was weighted."""

    system: System
    data: Data
    design: Array
    precisions: Array  # 1 / u in standard units, or 0 for a result that is not used

    @property
    def weights(self) -> Array:
        """The factor by which each row was multiplied."""
        return self.data.standard(self.precisions)

    def balanced(self, sizes: Array) -> System:
        """The system with each column divided by a constant size.

        That is done before the weighting, or in an extreme unit the derivatives would underflow.
        """
        design = ratio(self.design, sizes * self.data.scale) * self.precisions[:, None]
        return self.system._replace(design=design)


def weighted_system(
    x: Array,
    u: Array,
    design: Array,
    mask: Array,
    correlation: ArrayLike | None,
    laboratories: Array | None,
) -> WeightedSystem:
    """The results share no origin, so `standardise` sees only whether each row is finite."""
    is_finite = jnp.isfinite(x) & jnp.all(jnp.isfinite(design), axis=1)
    zeros = jnp.where(is_finite, jnp.zeros_like(x), jnp.nan)
    data = standardise(zeros, u, mask, correlation=correlation)
    used = data.mask & is_finite
    precisions = jnp.where(used, 1 / data.u, 0)
    if laboratories is not None:
        dark = jnp.outer(precisions, precisions)
        dark *= laboratories[:, None] == laboratories
    else:
        dark = precisions**2 if correlation is None else jnp.diag(precisions**2)
    design = jnp.where(used[:, None], design, 0)
    system = System(
        x=data.standard(jnp.where(used, x, 0)) * precisions,
        design=data.standard(design * precisions[:, None]),
        correlation=data.correlation,
        dark=dark,
    )
    return WeightedSystem(system, data, design, precisions)


def is_singular(transform: Array, rows: int) -> Array:
    """Whether columns with entries up to 1 are dependent, judged by their basis's transform."""
    return ~(jnp.max(jnp.abs(transform)) * rows**0.5 < epsilon(transform) ** -0.8)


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

    @property
    def log_root_of_precision(self) -> Array:
        """Minus half of the log determinant of V."""
        root = self.whitener
        return jnp.sum(jnp.log(root if root.ndim == 1 else jnp.diag(root)))

    @property
    def log_volume(self) -> Array:
        """Half of the log determinant of the unknowns' covariance."""
        return jnp.sum(jnp.log(jnp.abs(jnp.diag(self.basis.transform))))


def fit_linear(system: System, tau2: Array | None = None) -> LinearFit:
    """With no tau2, the uncertainties are as stated."""
    whitener = system.whitener(tau2)
    x, basis = whitened(whitener, system.x), orthonormalise(whitened(whitener, system.design))
    parts = times(basis.vectors.T, x)
    residuals = x - times(basis.vectors, parts)
    return LinearFit(times(basis.transform, parts), whitener, basis, residuals)


def slopes(system: System, fit: LinearFit) -> Slopes:
    vectors, residuals = fit.basis.vectors, fit.residuals
    if system.is_diagonal:
        dark = system.dark * fit.whitener**2
        leverages = jnp.sum(vectors**2, axis=1)
        return Slopes(jnp.sum(dark * residuals**2), jnp.sum(dark), jnp.sum(dark * (1 - leverages)))
    dark = whitened(fit.whitener, whitened(fit.whitener, system.dark).T)
    absorbed = jnp.sum(vectors * (dark @ vectors))
    return Slopes(residuals @ dark @ residuals, jnp.trace(dark), jnp.trace(dark) - absorbed)


class SeveralUnknowns(NamedTuple):
    """The `Profile` of a system.

    Attributes:
        diagonal: The system diagonalised, for the searches.
        ceiling: If this is that form of a system that was not diagonal, the tau**2 beyond which
            the rounding of its eigenvalues would count.
    """

    system: System
    dof: Array
    diagonal: System | None = None
    ceiling: Array | None = None

    def chi2(self, tau2: Array) -> Array:
        return fit_linear(self.system, tau2).chi2

    def slopes(self, tau2: Array) -> Slopes:
        return slopes(self.system, fit_linear(self.system, tau2))

    def height(self, tau2: Array, restricted: bool) -> Array:
        fit = fit_linear(self.system, tau2)
        return fit.log_root_of_precision - fit.chi2 / 2 + (fit.log_volume if restricted else 0)

    def with_diagonal_form(self) -> "SeveralUnknowns":
        return self._replace(
            diagonal=self.diagonal or lax.stop_gradient(self.system).diagonalised()
        )

    def for_search(self) -> "SeveralUnknowns":
        diagonal = self.with_diagonal_form().diagonal
        assert diagonal is not None
        if self.system.is_diagonal:
            return SeveralUnknowns(diagonal, self.dof)
        # The eigenvalues ascend from those of the masked rows. Each is rounded as the greatest is.
        least = diagonal.dark[jnp.sum(jnp.diag(self.system.dark) == 0)]
        ceiling = COARSEST_ERROR / (epsilon(least) * diagonal.dark[-1])
        return SeveralUnknowns(
            diagonal, self.dof, ceiling=jnp.where(ceiling * least > 1, jnp.inf, ceiling)
        )

    def least_variance(self) -> Array:
        return 1 / jnp.max(self.system.dark)

    def beyond_chi2(self, target: Array) -> Array:
        """Scatter within laboratories may keep chi2 above the target."""
        squares = fit_linear(self.system).residuals ** 2
        enough = jnp.sum(jnp.where(squares > 0, squares / self.system.dark, 0)) / target
        return jnp.minimum(2 * enough, self._highest())

    def beyond_peaks(self, least: Array, restricted: bool) -> tuple[Array, Array]:
        """`floor` is the part of chi2 that no tau can remove.

        tau**2 times the observed slope is at most the rest of chi2, which falls, while tau**2 times
        the expected one rises. Once they have crossed, no peak can follow.
        """
        floor: Array | float = 0.0
        if self.ceiling is not None:
            floor = jnp.where(self.ceiling < jnp.inf, self.chi2(self.ceiling * COARSEST_ERROR), 0)

        def may_rise(tau2: Array) -> Array:
            fit = fit_linear(self.system, tau2)
            found = slopes(self.system, fit)
            return jnp.maximum(fit.chi2 - floor, tau2 * found.observed) > tau2 * found.expected(
                restricted
            )

        def stride(state: tuple[Array, Array]) -> tuple[Array, Array]:
            tau2 = state[0] * math.exp(2 * SCAN_STEP)
            return tau2, may_rise(tau2)

        tau2, is_open = lax.while_loop(
            lambda state: state[1] & (state[0] < self._highest()),
            stride,
            (least, jnp.bool_(True)),
        )
        return tau2, ~is_open

    def _highest(self) -> Array:
        return jnp.inf * self.least_variance() if self.ceiling is None else self.ceiling
