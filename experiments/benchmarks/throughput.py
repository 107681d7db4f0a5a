"""Every bulk rate at n = 16, in turns with the latest release. Arguments choose the cases."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from peers import CHECKOUT, LATEST, execute, heading, in_turns, ratio, server, unpacked_release

SET_UP = (
    "usual_x, usual_u = usual_sets(50_000, 16); "
    "from jax.scipy import stats; import jax.numpy as jnp; A = np.c_[np.ones(16), range(16)]; "
    "cauchy = jc.from_density(lambda r, u: stats.cauchy.logpdf(r, scale=u)); "
    "effects = jc.from_density(lambda r, u, t: stats.norm.logpdf(r, scale=jnp.hypot(u, t)))"
)
QUICK = (
    *("weighted_mean", "birge", "modified_birge", "pdg", "dersimonian_laird", "mandel_paule"),
    *("maximum_likelihood", "reml", "laplace", "linear_pool", "arithmetic_mean", "median"),
    *("algorithm_a", "huber", "power_moderated_mean", "vangel_rukhin"),
)
#: The rows, the function, and its arguments after the values and the uncertainties.
CASES = {name: (100_000, "fit_many", repr(name)) for name in QUICK} | {
    "student_t": (256, "fit_many", "'student_t'"),
    "weighted_median": (128, "fit_many", "'weighted_median'"),
    "hierarchical": (20_000, "fit_many", "'hierarchical'"),
    "subset_average": (20_000, "fit_many", "'subset_average'"),
    "fixed_effects_average": (2048, "fit_many", "'fixed_effects_average'"),
    "variance_model_average": (128, "fit_many", "'variance_model_average'"),
    "robust": (2048, "fit_many", "'robust'"),
    "exact_mixture": (256, "fit_many", "'mixture', exact=True"),
    "sampled_mixture": (4, "fit_many", "'mixture'"),
    "correlated_reml": (5000, "fit_many", "'reml', correlation=r"),
    "correlated_mandel_paule": (5000, "fit_many", "'mandel_paule', correlation=r"),
    "correlated_moments": (20_000, "fit_many", "'dersimonian_laird', correlation=r"),
    "density": (5000, "fit_many", "cauchy"),
    "density_with_tau": (32, "fit_many", "effects"),
    "trend_by_reml": (50_000, "adjust_many", "A, 'reml'"),
    "trend_by_mandel_paule": (50_000, "adjust_many", "A, 'mandel_paule'"),
    "trend_by_moments": (50_000, "adjust_many", "A, 'dersimonian_laird'"),
    "correlated_trend_by_moments": (5000, "adjust_many", "A, 'dersimonian_laird', correlation=r"),
    "correlated_trend": (2000, "adjust_many", "A, 'reml', correlation=r"),
}
#: The rows, the arguments, our tolerance, and the least ratio. These run on `usual_sets`.
QUICKER = {
    "robust_loosely": (20_000, "'robust'", 1e-3, 10),
    "robust_by_default": (10_000, "'robust'", None, 3),
    "exact_mixture_loosely": (4000, "'mixture', exact=True", 1e-3, 8),
    "exact_mixture_by_default": (1000, "'mixture', exact=True", None, 0.9),
    "variance_model_average_loosely": (1000, "'variance_model_average'", 1e-3, 4),
    "fixed_effects_average_loosely": (5000, "'fixed_effects_average'", 1e-3, 4),
    "subset_average_loosely": (50_000, "'subset_average'", 1e-3, 0.9),
    "student_t_loosely": (1000, "'student_t'", 1e-3, 2),
    "density_with_tau_by_default": (500, "effects", None, 20),
    "reml_with_one_covariance": (30_000, "'reml', correlation=r", None, 25),
    "reml_with_own_covariances": (30_000, "'reml', correlation=r", None, 3),
    "hierarchical_with_own_covariances": (2000, "'hierarchical', correlation=r", None, 10),
}
SECONDS = 4  # of timing for each case
NO_SLOWER = 0.9  # The rest is the machine's noise.


def calls_of(name: str) -> tuple[int, list[str], float]:
    """The rows, our call and the release's, and the least ratio of their rates."""
    if name in CASES:
        rows, function, arguments = CASES[name]
        return rows, [f"jc.{function}(x[:{rows}], u[:{rows}], {arguments})"] * 2, NO_SLOWER
    rows, arguments, tolerance, least = QUICKER[name]
    which = "0" if name.endswith("one_covariance") else f":{rows}"
    call = f"jc.fit_many(usual_x[:{rows}], usual_u[{which}], {arguments}"
    return rows, [f"{call}, tolerance={tolerance})", f"{call})"], least


if __name__ == "__main__":
    heading(f"Fits a second, and those of {LATEST}")
    with unpacked_release(LATEST) as release, server(CHECKOUT) as ours, server(release) as theirs:
        execute(SET_UP, ours, theirs)
        for name in sys.argv[1:] or [*QUICKER, *CASES]:
            rows, calls, least = calls_of(name)
            works = [partial(execute, *each) for each in zip(calls, (ours, theirs), strict=True)]
            with ThreadPoolExecutor() as pool:
                list(pool.map(lambda work: work(), works))  # compiles
            (now, _), (then, _) = in_turns(works, rounds=1)
            (now, _), (then, _) = in_turns(works, max(3, int(SECONDS / (now + then))))
            print(f"{name}: {rows / now:,.1f} and {rows / then:,.1f}")
            ratio("times the release", then / now, least=least)
            sys.stdout.flush()
