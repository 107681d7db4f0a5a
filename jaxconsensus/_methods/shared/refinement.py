"""What the methods that use quadrature share: its resolution, and how to raise it."""

from jaxconsensus._methods.shared.declaration import Arguments, Cost
from jaxconsensus._methods.shared.options import count

RESOLUTION = count("multiplies the number of quadrature panels", least=1)

_FINEST = 64


def quadrature_cost(*, block: int, first_resolution: float = 1) -> Cost:
    """`first_resolution` is the share of the panels with which nearly all usual data finish."""
    return Cost(block, bulk_effort="most_with_emitters", first_try={"resolution": first_resolution})


def finer_quadrature(static: Arguments) -> Arguments | None:
    resolution = 4 * static["resolution"] if static["resolution"] >= 1 else 1
    return {"resolution": resolution} if resolution <= _FINEST else None
