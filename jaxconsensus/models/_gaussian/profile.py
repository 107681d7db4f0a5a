"""What the rules for tau need of a Gaussian model: its fit as a function of tau**2.

The unknowns are at their best for each tau. P is the inverse covariance with them projected out,
and Z is what tau**2 multiplies in the covariance.
"""

from typing import NamedTuple, Protocol

from jax import Array

#: A scan's step in log(tau**2 + the least variance). The score's features are wider than 1.
SCAN_STEP = 0.5


class Slopes(NamedTuple):
    """Twice the log-likelihood's slope in tau**2 is `observed` less one of the traces."""

    observed: Array  # x' P Z P x
    trace_w: Array  # of V^-1 Z, for the plain likelihood
    trace_p: Array  # of P Z, for the restricted one

    def expected(self, restricted: bool) -> Array:
        return self.trace_p if restricted else self.trace_w


class Profile(Protocol):
    @property
    def dof(self) -> Array:
        """The results less the unknowns."""

    def chi2(self, tau2: Array) -> Array: ...

    def slopes(self, tau2: Array) -> Slopes: ...

    def height(self, tau2: Array, restricted: bool) -> Array:
        """The plain or the restricted log-likelihood, up to a constant."""

    def for_search(self) -> "Profile":
        """The same profile in the form that is quickest in a loop. It needs no derivative."""

    def least_variance(self) -> Array:
        """The tau**2 below which the profile has no features."""

    def beyond_chi2(self, target: Array) -> Array:
        """A tau**2 at which chi2 is well below the target, if there is any."""

    def beyond_peaks(self, least: Array, restricted: bool) -> tuple[Array, Array]:
        """A tau**2 past every peak of the likelihood, and whether it is sure to be.

        `least` is the `least_variance`, which may have cost a factorisation.
        """
