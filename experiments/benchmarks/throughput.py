"""Every bulk rate at n = 16, in turns with the latest release. Arguments choose the cases."""

import sys
from functools import partial

from peers import CHECKOUT, execute, heading, in_turns, ratio, server, unpacked_release

LATEST = "94c10b8"
SET_UP = (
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
SECONDS = 4  # of timing for each case


if __name__ == "__main__":
    heading(f"Fits a second, and those of {LATEST}")
    with unpacked_release(LATEST) as release, server(CHECKOUT) as ours, server(release) as theirs:
        execute(SET_UP, ours, theirs)
        for name in sys.argv[1:] or CASES:
            rows, function, arguments = CASES[name]
            code = f"jc.{function}(x[:{rows}], u[:{rows}], {arguments})"
            execute(code, ours, theirs)  # compiles
            works = [partial(execute, code, process) for process in (ours, theirs)]
            rounds = max(5, int(SECONDS / sum(seconds for seconds, _ in in_turns(works, 1))))
            (now, _), (then, _) = in_turns(works, rounds)
            print(f"{name}: {rows / now:,.1f} and {rows / then:,.1f}")
            ratio("times the release", then / now, least=0.9)  # The rest is the machine's noise.
            sys.stdout.flush()
