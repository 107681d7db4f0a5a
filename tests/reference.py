"""Slow, plain versions of the methods, written from their definitions with NumPy and SciPy."""

import itertools

import numpy as np
from scipy import integrate, interpolate, optimize, special, stats


def weighted(x, u, tau=0.0, r=None):
    """The mean, its uncertainty, chi2, and the log-likelihood at the mean."""
    covariance = (np.eye(len(x)) if r is None else r) * np.outer(u, u) + tau**2 * np.eye(len(x))
    w = np.linalg.inv(covariance)
    mean = w.sum(0) @ x / w.sum()
    chi2 = (x - mean) @ w @ (x - mean)
    return mean, w.sum() ** -0.5, chi2, -(chi2 + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def moment_tau(x, u, r=None):
    w = np.linalg.inv((np.eye(len(x)) if r is None else r) * np.outer(u, u))
    trace = np.trace(w) - w.sum(0) @ w.sum(0) / w.sum()
    return np.sqrt(max(0, (weighted(x, u, r=r)[2] - len(x) + 1) / trace))


def matching_tau(x, u, r=None, target=None):
    def excess(tau):
        return weighted(x, u, tau, r)[2] - (target or len(x) - 1)

    return optimize.brentq(excess, 0, 1e3 * np.ptp(x), xtol=1e-13) if excess(0) > 0 else 0.0


def likelihood_peaks(x, u, r=None, restricted=False):
    """The tau of every local maximum, highest first."""

    def depth(tau):
        _, s, _, log_likelihood = weighted(x, u, tau, r)
        return -log_likelihood - restricted * np.log(s)

    taus = np.append(0, np.geomspace(0.01 * min(u), 3 * np.ptp(x) + max(u), 150))
    # The same depth, at every tau at once and up to a constant.
    stated = (np.eye(len(x)) if r is None else r) * np.outer(u, u)
    covariances = stated + taus[:, None, None] ** 2 * np.eye(len(x))
    w = np.linalg.inv(covariances)
    residuals = x - (w.sum(1) @ x / w.sum((1, 2)))[:, None]
    twice = np.einsum("ti,tij,tj->t", residuals, w, residuals) + np.linalg.slogdet(covariances)[1]
    depths = np.append(twice + restricted * np.log(w.sum((1, 2))), np.inf)
    peaks = [0.0] * bool(depths[0] <= depths[1])
    for i in range(1, len(taus) - 1):
        if depths[i - 1] > depths[i] <= depths[i + 1]:
            peaks.append(optimize.minimize_scalar(depth, tuple(taus[i - 1 : i + 2]), tol=1e-10).x)
    return sorted(peaks, key=depth)


TAUS = {
    "dersimonian_laird": moment_tau,
    "mandel_paule": matching_tau,
    "maximum_likelihood": lambda x, u, r=None: likelihood_peaks(x, u, r)[0],
    "reml": lambda x, u, r=None: likelihood_peaks(x, u, r, restricted=True)[0],
}


def classical(method, x, u, r=None):
    """The value and the uncertainty."""
    n, (mean, s, chi2, _) = len(x), weighted(x, u, r=r)
    if method in TAUS:
        return weighted(x, u, TAUS[method](x, u, r), r)[:2]
    if method == "pdg":
        z = ((x - mean) / u)[u < 3 * np.sqrt(n) * s]
        return mean, s * np.sqrt(max(1, z @ z / (len(z) - 1)) if len(z) > 1 else 1)
    if method == "laplace":
        beta = np.sum(np.abs(x - np.median(x))) / (n - 1)
        w = 1 / np.maximum(u, beta)
        shares = w[np.argsort(x)] / w.sum()
        median = np.interp(0.5, np.cumsum(shares) - shares / 2, np.sort(x))
        return median, np.linalg.norm(w) / np.sum(w / (u + beta))
    if method == "linear_pool":
        return np.mean(x), np.sqrt(np.var(x) + np.mean(u**2))
    squares = {
        "weighted_mean": 1,
        "birge": max(1, chi2 / (n - 1)),
        "modified_birge": chi2 / (n - 3),
    }
    return mean, s * np.sqrt(squares[method])


def student_log_likelihood(x, u, mu, tau, dof):
    """The convolution itself, by the trapezoidal rule over each Gaussian error."""
    z = np.linspace(-9, 9, int(min(20_001, 201 + 100 * max(u) / tau)))
    effects = (x[:, None] - mu - u[:, None] * z) / tau
    log_t = special.gammaln((dof + 1) / 2) - special.gammaln(dof / 2) - np.log(np.pi * dof) / 2
    logs = log_t - (dof + 1) / 2 * np.log1p(effects**2 / dof) + normal(z, 1)
    return np.sum(special.logsumexp(logs, axis=1) + np.log((z[1] - z[0]) / tau))


def normal(d, sd):
    return -((d / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def doubted(d, u):
    return np.log(special.exprel(-((d / u) ** 2) / 2) / (2 * u * np.sqrt(2 * np.pi)))


def bounded(d, u, bound):
    d, top = np.maximum(np.abs(d), 1e-9 * u), np.maximum(bound, u * (1 + 1e-9))
    gap = special.exp1((d / top) ** 2 / 2) - special.exp1((d / u) ** 2 / 2)
    with np.errstate(divide="ignore"):
        averaged = np.log(np.maximum(gap, 0) / (2 * np.sqrt(2 * np.pi) * (top - u)))
    return np.where(bound > u * (1 + 1e-6), averaged, normal(d, u))


def measurand_nodes(x, u, step=0.05):
    """Evenly spaced in a sum of asinh terms: fine around the results, geometric in the tails."""
    if len(x) > 50:
        return np.median(x) + np.median(u) * np.linspace(-1.5, 1.5, 151)
    centres = np.append(x, np.average(x, weights=u**-2.0))
    widths = np.append(u, np.sum(u**-2.0) ** -0.5)

    def stretch(t):
        return np.sum(np.arcsinh((np.sinh(t)[:, None] - centres) / widths), axis=1)

    targets = np.arange(*stretch(np.array([-22, 22])), step)
    t = np.zeros(len(targets))
    for halving in range(55):
        t += np.sign(targets - stretch(t)) * 12 / 2**halving
    return np.sinh(t)


def summary(mu, log_density, levels=(0.025, 0.975)):
    """The mean, the standard deviation, the quantiles and the log of the integral."""
    smooth = interpolate.make_interp_spline(range(len(mu)), np.c_[mu, log_density], 5)
    mu, log_density = smooth(np.arange(0, len(mu) - 1, 1 / 16)).T
    density = np.exp(log_density - np.max(log_density))
    total, first = (integrate.simpson(density * mu**power, x=mu) for power in (0, 1))
    variance = integrate.simpson(density * (mu - first / total) ** 2, x=mu) / total
    cdf = np.maximum.accumulate(integrate.cumulative_simpson(density, x=mu, initial=0) / total)

    def quantile(level):
        i = np.searchsorted(cdf, level) - 1
        slope = (density[i + 1] - density[i]) / (mu[i + 1] - mu[i])
        rest = (level - cdf[i]) * total
        return mu[i] + 2 * rest / (density[i] + np.sqrt(max(density[i] ** 2 + 2 * slope * rest, 0)))

    log_total = np.log(total) + np.max(log_density)
    return np.array([first / total, np.sqrt(variance), *map(quantile, levels), log_total])


def subset_average(x, u):
    mu = measurand_nodes(x, u)
    d = x - mu[:, None]
    return summary(mu, np.sum(np.logaddexp(normal(d, u), doubted(d, u)) - np.log(2), axis=1))


def fixed_effects_average(x, u):
    """The symmetric polynomial by its recurrence, in logarithms."""
    mu, k = measurand_nodes(x, u), len(x) // 2 + 1
    sums = np.full((k + 1, len(mu)), -np.inf)
    sums[0] = 0
    for value, sd in zip(x, u, strict=True):
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + normal(value - mu, sd))
    return summary(mu, sums[k] - np.log(special.comb(len(x), k)))


def scale_mixture(x, variances, log_weights):
    """The log weight, mean and standard deviation of mu for each row of variances."""
    w = 1 / variances
    mean, sd = w @ x / w.sum(1), w.sum(1) ** -0.5
    log_evidence = normal(x - mean[:, None], variances**0.5).sum(1) - normal(0, sd)
    return log_weights + log_evidence, mean, sd


def mixture_quantile(p, mean, sd, level):
    return optimize.brentq(lambda at: p @ stats.norm.cdf(at, mean, sd) - level, -1e9, 1e9)


def mad(x, u):
    return stats.median_abs_deviation(x) * 1.4826 or np.median(u)


def hierarchical(x, u, prior):
    step = 0.02
    tau = min(u) * np.exp(np.arange(-25, 40, step))
    variances = u**2 + tau[:, None] ** 2
    log_prior = {
        "reference": np.log(tau * np.sqrt(np.sum(variances**-2.0, axis=1))),
        "half_cauchy": stats.halfcauchy.logpdf(tau, scale=mad(x, u)),
        "uniform": 0,
    }[prior]
    logs, mean, sd = scale_mixture(x, variances, log_prior + np.log(tau * step))
    p = special.softmax(logs)
    ends = (mixture_quantile(p, mean, sd, level) for level in (0.025, 0.975))
    spread = np.sqrt(p @ ((mean - p @ mean) ** 2 + sd**2))
    return np.array([p @ mean, spread, *ends, special.logsumexp(logs)])


def variance_model_average(x, u, u0=None):
    """The median, half the 16 to 84 % distance, the interval and the log-evidence."""
    mu, u0 = measurand_nodes(x, u, 0.5), u0 or np.median(u)
    d, (t, w) = x - mu[:, None], np.polynomial.legendre.leggauss(5)
    hypotheses = [
        (np.ones(1), lambda lam: normal(d, lam * u)),
        (np.ones(1), lambda lam: normal(d, np.hypot(u, lam * u0))),
        (np.ones(1), lambda lam: bounded(d, u, lam * u)),
        (u / u0, lambda lam: bounded(d, u, lam * u0)),
    ]
    logs = []
    for kinks, log_density in hypotheses:
        steps = np.append(np.arange(-5, 9, 0.4), np.arange(9, 24, 0.7))
        if len(x) > 50:  # All the mass is near lambda = 2 or 3, well above the kinks.
            steps, kinks = np.arange(0.3, 1.6, 0.1), []
        edges = np.unique(np.concatenate([[0], np.exp(steps), kinks]))
        for lower, upper in itertools.pairwise(edges):
            for lam, weight in zip(lower + (upper - lower) * (t + 1) / 2, w, strict=True):
                logs.append(log_density(lam).sum(1) + np.log(weight * (upper - lower) / 8))
    levels = (0.16, 0.5, 0.84, 0.025, 0.975)
    _, _, low, median, high, *rest = summary(mu, special.logsumexp(logs, axis=0), levels)
    return np.array([median, (high - low) / 2, *rest])


def two_shades(x, u):
    """The mean, the standard deviation and the log-evidence of the mixture at K = 2, by a grid."""
    medians, step = (np.median(u), mad(x, u)), 0.35
    mu = np.median(x) + medians[1] * np.sinh(np.arange(-6, 6, 0.08))
    t = np.arange(-8, 8, step)
    first, second = (
        np.exp(normal(x - mu[:, None, None], np.hypot(u, median * np.exp(t)[:, None])))
        for median in medians
    )
    prior = step / (np.pi * np.cosh(t))
    density = np.prod((first[:, :, None] + second[:, None]) / 2, axis=-1) @ prior @ prior
    return summary(mu, np.log(density), ())


def exact_mixture(x, u):
    """The mixture at K = 2 by the trapezoidal rule in the logs of the shades, with a short step.

    The headline, the log-evidence, the medians of both shades and of tau, and the memberships.
    """
    medians, step = np.array([np.median(u), mad(x, u)]), min(0.2, 0.9 / np.sqrt(len(x)))
    reach = np.ptp(x) + max(u)
    y = np.arange(np.log(min(*u, *medians)) - 16, np.log(reach) + 14, step)
    priors = step / (np.pi * np.cosh(y - np.log(medians)[:, None]))
    mu, weights = measurand_nodes(x, u, 0.1 * len(x) ** 0.5), []
    for at in mu:
        logs = normal(x[:, None] - at, np.hypot(u[:, None], np.exp(y)))
        top = logs.max(1, keepdims=True)
        densities = np.exp(logs - top)
        both = (densities[:, :, None] + densities[:, None]) / 2 + 1e-300
        joint = np.prod(both, axis=0) * np.outer(*priors)
        first = np.einsum("ab,ia,iab->ia", joint, densities / 2, 1 / both)
        second = np.einsum("ab,ib,iab->b", joint, densities / 2, 1 / both)
        parts = joint.sum(1), joint.sum(0), first.sum(0) + second, first.sum(1)
        weights.append((np.log(joint.sum()) + top.sum(), *(p / joint.sum() for p in parts)))
    log_density, *given_mu = map(np.array, zip(*weights, strict=True))
    slope = interpolate.make_interp_spline(range(len(mu)), mu, 5).derivative()(range(len(mu)))
    *shades, membership = (special.softmax(log_density + np.log(slope)) @ part for part in given_mu)

    medians = np.array([median_of_scale(y, each) for each in shades])
    return summary(mu, log_density), medians, membership


def median_of_scale(y, masses):
    """From the masses at evenly spaced logarithms y."""
    fine = np.linspace(y[0], y[-1], 40 * len(y))
    density = np.exp(interpolate.make_interp_spline(y, np.log(masses + 1e-14), 7)(fine))
    cdf = integrate.cumulative_simpson(density, initial=0)
    return np.exp(np.interp(cdf[-1] / 2, cdf, fine))


def robust(x, u, outlier_share, outlier_width, dark_ratio, widening):
    """The headline and log-evidence, tau's median, and each result's chance of being an outlier."""
    step, scale = min(0.1, 0.7 / np.sqrt(len(x))), dark_ratio * np.median(u)
    y = np.arange(np.log(min(*u, scale)) - 16, np.log(np.ptp(x) + max(u)) + 18, step)
    log_prior = stats.halfcauchy.logpdf(np.exp(y), scale=scale) + y + np.log(step)
    sd, mu, rows = np.hypot(u[:, None], np.exp(y)), measurand_nodes(x, u, 0.1), []
    for at in mu:
        ordinary = (1 - outlier_share) * stats.norm.pdf(x[:, None], at, sd)
        outlying = outlier_share * stats.cauchy.pdf(x[:, None], at, outlier_width * sd)
        logs = np.sum(np.log(ordinary + outlying), axis=0) + log_prior
        by_tau = special.softmax(logs)
        rows.append((special.logsumexp(logs), by_tau, outlying / (ordinary + outlying) @ by_tau))
    log_density, *given_mu = map(np.array, zip(*rows, strict=True))
    slope = interpolate.make_interp_spline(range(len(mu)), mu, 5).derivative()(range(len(mu)))
    by_tau, chances = (special.softmax(log_density + np.log(slope)) @ part for part in given_mu)
    _, _, median, *ends, log_evidence = summary(mu, log_density, (0.5, 0.025, 0.975))
    ends = median + widening * (np.array(ends) - median)
    headline = np.array([median, np.ptp(ends) / 2 / stats.norm.ppf(0.975), *ends, log_evidence])
    return headline, median_of_scale(y, by_tau), chances


def laplace_effects(d, u, tau):
    """A Laplace variate is an exponential one of either sign."""
    rate = np.sqrt(2) / tau

    def side(d):
        z = (rate * u**2 - d) / u
        with np.errstate(divide="ignore"):
            far = rate * (rate * u**2 / 2 - d) + special.log_ndtr(-z)
            near = np.log(special.erfcx(np.abs(z) / np.sqrt(2)) / 2) - (d / u) ** 2 / 2
        return np.where(z < 0, far, near)

    return np.logaddexp(side(d), side(-d)) + np.log(rate / 2)


def uncertain_sigma(d, u, tau, dof, median, step=0.04):
    """Gaussian effects, with each true sigma summed out under SciPy's densities."""
    finite = np.where(np.isinf(dof), 1, dof)
    sigma = u * np.exp(np.arange(-4, 22, step))[:, None]
    weights = stats.gamma.logpdf(u**2, finite / 2, scale=2 * sigma**2 / finite)
    weights += stats.halfcauchy.logpdf(sigma, scale=median) + np.log(sigma)
    weights -= special.logsumexp(weights, axis=0)
    summed = special.logsumexp(weights + normal(d[..., None, :], np.hypot(sigma, tau)), axis=-2)
    return np.where(np.isinf(dof), normal(d, np.hypot(u, tau)), summed)


def over_tau(log_likelihood, mu, median, step=0.2):
    """The log integral over the nodes mu and a half-Cauchy tau, of a function of one tau."""
    t = np.arange(-20, 20, step)
    logs = [log_likelihood(median * np.exp(each)) - np.log(np.pi * np.cosh(each)) for each in t]
    return summary(mu, special.logsumexp(logs, axis=0) + np.log(step), ())[-1]


def log_evidence(log_density, x, u, median):
    """For a density of (residual, u, tau), and a half-Cauchy prior with that median."""
    mu = measurand_nodes(x, u, 0.3)
    return over_tau(lambda tau: np.sum(log_density(x - mu[:, None], u, tau), axis=1), mu, median)
