"""What a method declares if it samples with `sampling.py`."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._messages.notes import Note
from jaxconsensus._methods.shared.dark_effects import Fitted
from jaxconsensus._methods.shared.declaration import Arguments, Detail, Details, MonteCarlo, Retry
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.options import count, fraction, length
from jaxconsensus._methods.shared.sampling import LEAST_EFFECTIVE_SIZE, WORST_R_HAT

SAMPLER_OPTIONS = {
    "sigma_scale": length("prior median of the true uncertainties (default: the median u)"),
    "chains": count("number of Markov chains", least=2),
    "draws": count("draws kept from each chain", least=20),
    "warmup": count("transitions that tune each chain", least=20),
    "target_accept": fraction("the sampler's target acceptance rate"),
}
SAMPLER_DETAILS = {"draws": Detail(in_json=False), "draws.sigma": Detail(result_axis=2)}


def idle_without_dof(arguments: Arguments) -> dict[str, str]:
    if arguments.get("dof") is not None:
        return {}
    return {"sigma_scale": "no degrees of freedom are in use"}


def smaller_steps(estimate: Estimate, options: Arguments) -> Retry | None:
    if not estimate.details.get("divergences") or "target_accept" in options:
        return None
    note = Note("The sampler diverged, and was run again with smaller steps.", "sampled_again")
    return Retry(options={"target_accept": 0.998}, note=note)


def monte_carlo(details: Details) -> MonteCarlo | None:
    if "draws" not in details:
        return None
    dimensions = {"sigma": ["result"], "cluster": ["result"]}
    if np.ndim(details["draws"].get("tau")) == 3:
        dimensions["tau"] = ["shade"]
    return MonteCarlo(
        draws=details["draws"],
        dimensions=dimensions,
        value_error=details["monte_carlo_error"],
        interval_error=max(details["monte_carlo_errors"]["interval"]),
        tau_error=details["monte_carlo_errors"]["tau"],
        summary=(
            f"Monte Carlo error {details['monte_carlo_error']:.1g}, R-hat {details['r_hat']:.3f}, "
            f"{details['effective_sample_size']:.0f} effective draws, "
            f"{details['divergences']} divergences"
        ),
        warnings=tuple(sampling_warnings(details)),
    )


def sampling_warnings(details: Details) -> Iterator[str]:
    if details.get("divergences"):
        yield Note(
            f"{details['divergences']} transitions diverged: raise `target_accept` towards 1.",
            "poor_sampling",
            serious=True,
        )
    if not details["r_hat"] <= WORST_R_HAT:
        yield Note(
            f"The chains disagree (R-hat {details['r_hat']:.3f}): raise `warmup` and `draws`.",
            "poor_sampling",
            serious=True,
        )
    if not details["effective_sample_size"] >= LEAST_EFFECTIVE_SIZE:
        yield Note(
            f"Only {details['effective_sample_size']:.0f} draws are effective: raise `draws`.",
            "poor_sampling",
            serious=True,
        )


def one_of_the_draws(key: Array, fit: Fitted) -> dict[str, Array]:
    draws = fit.estimate.details["draws"]
    chain, draw = jax.random.randint(key, (2,), 0, jnp.array(draws["mu"].shape))
    return {name: values[chain, draw] for name, values in draws.items()}


def true_sigma(state: dict[str, Array], fit: Fitted) -> Array:
    return jnp.where(fit.mask, state.get("sigma", fit.u), fit.u)
