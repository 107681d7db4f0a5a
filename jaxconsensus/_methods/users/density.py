"""A Bayesian method from one result's log density."""

import functools
import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.declaration import Arguments, Details
from jaxconsensus._methods.shared.estimate import Estimate, blanked, posterior_estimate
from jaxconsensus._methods.shared.estimator import option_status
from jaxconsensus._methods.shared.options import COVERAGE, PRIOR, PRIOR_SCALE, as_key
from jaxconsensus._methods.shared.refinement import RESOLUTION, finer_quadrature, quadrature_cost
from jaxconsensus._methods.users.signature import (
    explaining_faults,
    name_of,
    parameters_of,
    wrong_signature,
)
from jaxconsensus._numerics.guards import full_precision
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus._output.notation import Notation
from jaxconsensus._runtime.snapshot import Snapshot, is_same
from jaxconsensus.models._data import as_plain_arrays, standardise
from jaxconsensus.models._integrals.priors import Prior
from jaxconsensus.models._integrals.tabulated import over_mu_alone
from jaxconsensus.models._integrals.tau_panels import over_mu_and_tau
from jaxconsensus.models._laws.users import users_density

_OPTIONS = {
    "coverage": COVERAGE,
    "resolution": RESOLUTION,
    "prior": PRIOR,
    "prior_scale": PRIOR_SCALE,
}


def from_density(
    log_density: Callable[..., Any], *, prior: Prior | None = None, name: str | None = None
) -> Callable[..., Estimate]:
    """A Bayesian method for independent results, with a flat prior on the measurand.

    The density must be continuous, and have no peak far narrower than both u and its distance from
    0. It may be skewed, kinked or heavy-tailed. A factor that depends on tau must be included;
    any other matters only to the evidence.

    Args:
        log_density: A JAX function of numbers, `(residual, u)` or `(residual, u, tau)`, where the
            residual is the result less the measurand. All are in the results' unit. `tau` is a
            scale that the results share, and is integrated from 0 to infinity.
        prior: On tau, as for `hierarchical`. By default "reference".
        name: What tables call the method. By default the function's name.

    Returns:
        A pure function like `hierarchical`, with the option `resolution` and the details `median`,
        `log_evidence` and `integration_error`. With tau it has `prior`, `prior_scale`,
        `tau_posterior` and `tau_interval` too.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxconsensus as jc
        >>> cauchy = jc.from_density(lambda r, u: -jnp.log(jnp.pi * u * (1 + (r / u) ** 2)))
        >>> jc.fit(jc.datasets.load("newton_g_2019"), cauchy).concise
        '6.674241(60)'
    """
    if not callable(log_density):
        raise ValueError(f"from_density needs a function, not {log_density!r}")
    parameters = parameters_of(log_density)
    required = [p for p in parameters if p.default is Parameter.empty or p.name == "tau"]
    if len(parameters) < 2 or len(required) > 3:
        raise wrong_signature(
            log_density, "a log density takes (residual, u) or (residual, u, tau)"
        )
    has_tau = len(parameters) > 2 and parameters[2] in required
    if prior is not None:
        if not has_tau:
            raise wrong_signature(log_density, "for a prior it must take (residual, u, tau)")
        PRIOR.check("prior", prior)
    prior = (prior or "reference") if has_tau else None
    return _DensityMethod(log_density, prior, name or name_of(log_density))


class _DensityMethod:
    """A pure function, which unlike a closure can be pickled. `prior` is None if it has no tau."""

    def __init__(self, log_density: Callable[..., Any], prior: Prior | None, name: str) -> None:
        self._recipe = log_density, prior, name
        self.__name__, self.__doc__ = name, log_density.__doc__
        has_tau = prior is not None
        of_tau = {"prior": prior, "prior_scale": None} if has_tau else {}
        defaults: Arguments = {"x": Parameter.empty, "u": Parameter.empty}
        defaults |= {"mask": None, "coverage": 0.95, "resolution": 1, **of_tau}
        self.__signature__ = inspect.Signature(
            [Parameter(k, Parameter.POSITIONAL_OR_KEYWORD, default=v) for k, v in defaults.items()]
        )
        self._particulars = {
            "least": 1 + has_tau,
            "options": _OPTIONS,
            "bayesian": True,
            "facts": _facts,
            "mask": "kept",
            "refine": finer_quadrature,
            "cost": quadrature_cost(block=1 if has_tau else 32),
        }

    def __call__(self, *args: Any, **kwargs: Any) -> Estimate:
        bound = self.__signature__.bind(*args, **kwargs)
        for name in kwargs.keys() & _OPTIONS.keys():
            if kwargs[name] is not None:
                _OPTIONS[name].check(name, kwargs[name])
        bound.apply_defaults()
        given, (log_density, prior, _) = bound.arguments, self._recipe
        x, u, mask = as_plain_arrays(given["x"], given["u"], given["mask"])
        numbers = (jnp.ones((), jnp.result_type(x, u, 1.0)),) * (2 if prior is None else 3)
        use = functools.partial(_one_number, log_density)
        return _estimate(
            x,
            u,
            None if mask is None else jnp.asarray(mask),
            given["coverage"],
            given.get("prior_scale"),
            log_density=Snapshot(log_density, use=use, examples=numbers),
            prior=as_key(given.get("prior") or prior),
            resolution=given["resolution"],
        )

    def __hash__(self) -> int:
        return hash(self.__name__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _DensityMethod) and all(map(is_same, self._recipe, other._recipe))

    def __reduce__(self) -> tuple[Any, ...]:
        return _DensityMethod, self._recipe

    def __repr__(self) -> str:
        return f"<method from the density {self.__name__}>"


def _facts(details: Details, style: Notation) -> dict[str, str]:
    facts = {"log evidence": f"{details['log_evidence']:.3f}"}
    if "tau_interval" not in details:
        return facts
    return {"tau interval": " to ".join(map(style.size, details["tau_interval"]))} | facts


def _one_number(log_density: Callable[..., Any], *numbers: Array) -> Array:
    with explaining_faults(log_density):
        answer = log_density(*numbers)
    if not isinstance(answer, Array) or answer.shape:
        raise ValueError(
            f"{name_of(log_density)} must return one result's log density, a number of shape ()"
        )
    return answer.astype(numbers[0].dtype)


@functools.partial(jax.jit, static_argnames=("log_density", "prior", "resolution"))
@full_precision()
def _estimate(
    x: Array,
    u: Array,
    mask: Array | None,
    coverage: ArrayLike,
    prior_scale: ArrayLike | None,
    *,
    log_density: Snapshot,
    prior: Prior | None,
    resolution: int,
) -> Estimate:
    data = standardise(x, u, mask, least=1 if prior is None else 2)
    density, coverage = functools.partial(_one_number, log_density.function), data.cast(coverage)
    law = users_density(density, data, has_tau=prior is not None)
    if prior is None:
        marginal, power = over_mu_alone(data, law, resolution)
    else:
        marginal, tau, power, power_of_tau = over_mu_and_tau(
            data, law, prior, prior_scale, resolution
        )
    posterior = marginal.posterior(data.origin, data.scale, power)
    details: dict[str, Any] = {
        "log_evidence": marginal.log_evidence(data),
        "integration_error": marginal.grid.error,
    }
    status = jnp.select(
        [jnp.isnan(marginal.grid.log_integral), power <= 0],  # The second is improper.
        [flag(True, Status.INVALID_OUTPUT), flag(True, Status.TOO_FEW_RESULTS)],
        marginal.status(),
    )
    status |= data.status
    status |= option_status(_OPTIONS, {"coverage": coverage, "prior_scale": prior_scale})
    median_tau = None
    if prior is not None:
        median_tau, *ends = data.scale * tau.quantile(
            jnp.stack([1, 1 - coverage, 1 + coverage]) / 2
        )
        details["tau_posterior"] = tau.posterior(data.cast(0), data.scale, power_of_tau)
        details["tau_interval"] = tuple(ends)
    estimate = posterior_estimate(posterior, coverage, status, details, median_tau, source=marginal)
    return blanked(estimate)
