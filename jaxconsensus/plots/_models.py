"""The plot of a comparison of models."""

import numpy as np

from jaxconsensus._comparisons.model_comparison import ModelComparison
from jaxconsensus.plots._canvas import BLUE, Axes, labelled_rows, legend
from jaxconsensus.plots._entry import takes

_LINEAR_WITHIN = 10  # Beyond so large a difference, the axis is logarithmic.


@takes("an answer of compare_models", ModelComparison)
def models(comparison: ModelComparison, ax: "Axes | None" = None) -> Axes:
    """Each model's leave-one-out score less the best one's, with its error and stacking weight.

    Args:
        comparison: What `compare_models` returns. Models with no score are left out.
        ax: The matplotlib Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Example:
        >>> import jaxconsensus as jc
        >>> data = jc.datasets.load("newton_g_2019")
        >>> ax = jc.plots.models(jc.compare_models(data, ["subset_average", "weighted_mean"]))
    """
    if comparison.best is None:
        raise ValueError("this plot needs an answer of compare_models in which a model has a loo")
    table = comparison.table()
    order = [i for i in np.argsort(table["rank"], kind="stable") if np.isfinite(table["rank"][i])]
    gaps, errors = table["loo_difference"][order], table["difference_error"][order]
    ax, rows = labelled_rows(ax, table["method"][order])
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.errorbar(gaps, rows, xerr=errors, fmt="o", color=BLUE, label="± one standard error")
    label = "loo, less that of the best model"
    if np.min(gaps - errors) < -3 * _LINEAR_WITHIN:
        ax.set_xscale("symlog", linthresh=_LINEAR_WITHIN, linscale=2)
        decades = -(10.0 ** np.arange(2, np.log10(-np.min(gaps - errors)) + 0.2))
        ticks = [*decades[:: 1 + len(decades) // 4], -10, -5, 0, 5]
        ax.set_xticks([tick for tick in ticks if tick <= np.max(gaps + errors)])
        ax.xaxis.set_major_formatter(lambda tick, _: f"{tick:g}".replace("-", "−"))
        label += f" (logarithmic beyond {_LINEAR_WITHIN})"
    ax.set_xlabel(label)
    weights = ax.secondary_yaxis("right")
    weights.set_yticks(rows, [f"{w:.2f}" for w in table["stacking_weight"][order]], fontsize=9)
    weights.set_ylabel("stacking weight")
    weights.tick_params(length=0)
    weights.spines["right"].set_visible(False)
    legend(ax)
    return ax
