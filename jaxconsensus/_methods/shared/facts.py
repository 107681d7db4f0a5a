"""The `facts` and `notes` that several methods declare: the words of a printed result."""

from collections.abc import Callable, Iterator

from jaxconsensus._methods.shared.declaration import Arguments, Details
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._output.notation import Notation


def numbers(details: Details, *names: str) -> dict[str, str]:
    """Those of the named details that this fit has, to three digits."""
    return {name.replace("_", " "): f"{details[name]:.3g}" for name in names if name in details}


def showing(*names: str) -> Callable[[Details, Notation], dict[str, str]]:
    """The `facts` of a method that has only numbers to show."""
    return lambda details, style: numbers(details, *names)


def intervals(details: Details, style: Notation) -> dict[str, str]:
    """The `facts` of a random-effects method."""
    return {
        "tau interval": " to ".join(map(style.size, details["tau_interval"])),
        "prediction interval": " to ".join(map(style.point, details["prediction_interval"])),
    }


def zero_tau_note(estimate: Estimate, options: Arguments) -> Iterator[str]:
    if estimate.tau == 0:
        yield "tau is estimated as 0: the stated uncertainties explain the scatter."


def factor_notes(estimate: Estimate, options: Arguments) -> Iterator[str]:
    factor = estimate.details["factor"]
    raw = estimate.details.get("raw_factor", factor)
    if raw < 1 and factor == 1:
        yield f"The factor came out as {raw:.3g}, and is floored at 1."
    elif factor < 1:
        yield "The factor is below 1: the results scatter less than their uncertainties imply."
