"""The integral over the measurand and a dark uncertainty, for any law.

    Z = integral over mu of  sum_j w_j prod_i f(x_i - mu, u_i, tau_j)

It is adaptive in mu, and every mu shares one set of nodes in tau. Their weights w hold the prior.
The nodes come from `shade_grid.py` where a bound gives their step, and otherwise `tau_panels.py`
places them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxconsensus._numerics.elementary import log_sum_and_shares
from jaxconsensus._numerics.guards import stored
from jaxconsensus._numerics.quadrature import over_panels
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.marginal import Marginal, over_location
from jaxconsensus.models._integrals.tabulated import over_location_by_table, table_over_tau
from jaxconsensus.models._laws.law import Density, total_concavity

#: From the data, the law, the residuals at one mu and some values of tau, the log-likelihoods.
Kernel = Callable[[Data, Any, Array, Array], Array]


class TauNodes(NamedTuple):
    """They come in rows. A row that is not `used` has no weight, and costs nothing."""

    taus: Array
    log_weights: Array
    used: Array


def by_the_law(data: Data, law: Density, residuals: Array, taus: Array) -> Array:
    """The `Kernel` of a law that has no tuned one."""
    logs = law.with_tau(taus[:, None]).log_density(residuals, data.u)
    return jnp.sum(jnp.where(data.mask, logs, 0), axis=1)


def log_joint(kernel: Kernel, data: Data, law: Density, nodes: TauNodes, residuals: Array) -> Array:
    """The log of the likelihood at one mu times the weight, for each node in tau."""
    logs = over_panels(lambda taus: kernel(data, law, residuals, taus), nodes.taus, nodes.used)
    return stored((nodes.log_weights + logs).ravel())


def over_mu(
    kernel: Kernel, data: Data, law: Density, nodes: TauNodes, resolution: float
) -> Marginal:
    """The law's own tau is not read. The grid's extra is the distribution of tau over its nodes."""

    def log_likelihood(data: Data, model: tuple[Density, TauNodes], residuals: Array) -> Any:
        return log_sum_and_shares(log_joint(kernel, data, *model, residuals))

    def concavity(data: Data, model: tuple[Density, TauNodes], nearest: Array, _: Array) -> Array:
        return total_concavity(data, model[0], nearest)

    if law.is_scale_mixture:
        return over_location(log_likelihood, concavity, data, (law, nodes), resolution)
    table = table_over_tau(data, law, *nodes)
    return over_location_by_table(
        log_likelihood, table, data, (law, nodes), resolution, farthest=jnp.max(nodes.taus)
    )
