"""The bars of an uncertainty budget."""

import numpy as np

from jaxconsensus._budgets.table import MODELS_OWN, UncertaintyBudget
from jaxconsensus._measurements.names import unknown as unknown_name
from jaxconsensus.plots._canvas import BLUE, ORANGE, Axes, labelled_rows, ruler, shortened
from jaxconsensus.plots._entry import takes


@takes("the answer of uncertainty_budget", UncertaintyBudget)
def uncertainty_budget(
    budget: UncertaintyBudget, ax: "Axes | None" = None, *, unknown: str | None = None
) -> Axes:
    """Each source's contribution to the uncertainty, and its share of the variance.

    Args:
        budget: The answer of `jaxconsensus.uncertainty_budget`.
        ax: The matplotlib Axes to draw on. By default a new figure's.
        unknown: Which unknown of an adjustment to show. By default the first.

    Returns:
        The Axes.

    Example:
        >>> import jaxconsensus as jc
        >>> data = jc.Measurements([10.0, 10.2], budget={"stat": 0.3, "scale": jc.Source(0.4, 1.0)})
        >>> len(jc.plots.uncertainty_budget(jc.uncertainty_budget(data)).patches)
        2
    """
    chosen, total, subject = _rows_and_total(budget, unknown)
    is_own = budget["source"] == MODELS_OWN
    order = [i for i in np.lexsort((-np.abs(budget["uncertainty"]), is_own)) if chosen[i]]
    sizes = np.nan_to_num(budget["uncertainty"][order], posinf=0)
    ax, rows = labelled_rows(ax, budget["source"][order])
    reach = max(np.max(np.abs(sizes)), total if total < np.inf else 0) or 1.0
    to_axis = ruler(ax, budget.result.data, f"contribution to the uncertainty{subject}", reach)
    bars = ax.barh(rows, to_axis(sizes), 0.65, color=[ORANGE if is_own[i] else BLUE for i in order])
    if 0 < total < np.inf:
        percents = [f"{round(100 * share, 1) + 0:.1f} %" for share in budget["share"][order]]
        ax.bar_label(bars, percents, padding=3, fontsize=8, color="0.3")
        ax.axvline(float(to_axis(total)), color="black", linewidth=0.8, linestyle="--")
        above = ax.get_xaxis_transform()
        ax.text(
            float(to_axis(total)), 1, "total", transform=above, ha="center", va="bottom", fontsize=9
        )
    ax.axvline(0, color="black", linewidth=0.8)
    least = min(np.min(sizes), 0)
    ax.set_xlim(float(to_axis(least - 0.15 * reach * (least < 0))), float(to_axis(1.13 * reach)))
    return ax


def _rows_and_total(
    budget: UncertaintyBudget, unknown: str | None
) -> tuple[np.ndarray, float, str]:
    if "unknown" not in budget:
        if unknown is not None:
            raise ValueError("only the budget of an adjustment has unknowns")
        return np.ones(len(budget["source"]), bool), budget.result.uncertainty, ""  # type: ignore[union-attr]
    names = budget.result.names
    if (unknown := names[0] if unknown is None else unknown) not in names:
        raise unknown_name("unknown", unknown, names)
    total = budget.result.uncertainties[names.index(unknown)]
    return budget["unknown"] == unknown, total, f" of {shortened(unknown)}"
