"""What the methods that use quadrature share: its resolution, and how to raise it."""

from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._methods.shared.options import count

RESOLUTION = count("multiplies the number of quadrature panels", least=1)

_FINEST = 64


def finer_quadrature(static: Arguments) -> Arguments | None:
    resolution = 4 * static["resolution"] if static["resolution"] >= 1 else 1
    return {"resolution": resolution} if resolution <= _FINEST else None
