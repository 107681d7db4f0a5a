"""An answer as plain values, for programs."""

import math
from collections.abc import Mapping
from typing import Any

from jaxconsensus._numerics.climbing import is_optimizer
from jaxconsensus._numerics.posterior import Posterior
from jaxconsensus._output.description import Description, Grid
from jaxconsensus._version import __version__

#: The version of the keys of the JSON, and of the sheets of a workbook.
FORMAT = 1


def record_of(answer: Description) -> dict[str, Any]:
    """Its numbers, and then how it was made."""
    about, record = answer._about(), dict(answer._record())
    made = {"method": about.method, "options": about.options, "unit": about.unit}
    record.setdefault("about", made | {"jaxconsensus": __version__, "format": FORMAT})
    return record


def entries_of(record: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: entry for name, entry in record.items() if not isinstance(entry, Posterior)}


def jsonable(item: Any) -> Any:
    """Plain Python values. JSON has no infinity or NaN, so those become None."""
    if type(item) is float:
        return item if math.isfinite(item) else None
    if item is None or isinstance(item, str | int):
        return item
    if isinstance(item, Grid):
        return [dict(zip(item, map(jsonable, row), strict=True)) for row in item._values()]
    if isinstance(item, Description):
        return jsonable(record_of(item))
    if is_optimizer(item):
        return "an optax optimiser"
    if isinstance(item, dict):
        return {name: jsonable(entry) for name, entry in entries_of(item).items()}
    if hasattr(item, "tolist"):
        return jsonable(item.tolist())
    if isinstance(item, list | tuple | range):
        return [jsonable(entry) for entry in item]
    return getattr(item, "__name__", repr(item)) if callable(item) else item


def as_keywords(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={given!r}" for name, given in jsonable(dict(arguments)).items())
