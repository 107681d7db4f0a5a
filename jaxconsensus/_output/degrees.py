"""Degrees of equivalence, rounded for reading."""

from collections.abc import Mapping

import numpy as np

from jaxconsensus._output.notation import Notation, notation


def degree_notation(measures: Mapping[str, np.ndarray]) -> Notation:
    """It shows two digits of the least expanded uncertainty."""
    widths = measures["expanded_without_dark"]
    return notation(0, float(np.min(widths, initial=np.inf, where=widths > 0)))


def degree_columns(
    measures: Mapping[str, np.ndarray], coverage: float, *, both_forms: bool
) -> dict[str, list[str]]:
    """D and its U, by their headings. `both_forms` adds the U without dark uncertainty."""
    name, style = f"U{100 * coverage:g}", degree_notation(measures)
    headings = {"difference": "D", "expanded": name}
    if both_forms:
        headings["expanded_without_dark"] = f"{name} without dark"
    return {heading: list(map(style.size, measures[key])) for key, heading in headings.items()}
