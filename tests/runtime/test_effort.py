"""The compiler's options must not change an answer. Only `--full` compiles with the real ones."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special as jax_special
from scipy import special

import jaxconsensus as jc
from jaxconsensus._runtime.compiled import run
from jaxconsensus._runtime.effort import CPU_OPTIONS

pytestmark = pytest.mark.slow

ELEMENTARY = (
    *("exp", "expm1", "log", "log1p", "sqrt", "cbrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arcsinh", "arctanh"),
)
SPECIAL = ("erf", "erfc", "erfinv", "gammaln", "digamma", "expit")
#: Each is a program of its own, because an arctangent changes the options of the whole.
GROUPS = {
    "arctan": lambda x, xp, _: [xp.arctan(x)],
    "arctan2": lambda x, xp, _: [xp.arctan2(x, 1), xp.arctan2(x, 1 - x)],
    "complex": lambda x, xp, _: [xp.log(1 + 1j * x).imag],
    "others": lambda x, xp, sp: [
        *(getattr(xp, name)(x) for name in ELEMENTARY),
        *(getattr(sp, name)(x) for name in SPECIAL),
    ],
}


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("effort", CPU_OPTIONS)
def test_every_function_is_right_at_every_effort(effort, group):
    def kernel(_, arrays):
        return [GROUPS[group](x, jnp, jax_special) for x in arrays]

    x = np.linspace(0.1, 0.9, 256)
    double, single = run(kernel, None, (x, x.astype(np.float32)), about=group, effort=effort)
    right = GROUPS[group](x, np, special)
    np.testing.assert_allclose(double, right, rtol=1e-12)
    np.testing.assert_allclose(single, right, rtol=1e-4)


ARCTANGENTS = {
    "arctan": lambda z, xp: xp.arctan(z),
    "arctan2": lambda z, xp: xp.arctan2(z, 1),
    "complex": lambda z, xp: xp.log(1 + 1j * z).imag,
}


@pytest.mark.parametrize("form", ARCTANGENTS)
@pytest.mark.parametrize("details", [[], ["integration_error"]], ids=["grid", "adaptive"])
def test_a_density_with_an_arctangent_is_right_in_bulk(details, form):
    def pearson_iv(r, u, xp=jnp):
        return 0.8 * ARCTANGENTS[form](r / u, xp) - 2 * xp.log1p((r / u) ** 2) - xp.log(u)

    random = np.random.default_rng(0)
    x, u = random.normal(size=(64, 16)), random.uniform(0.5, 2, (64, 16))
    mu = np.linspace(-8, 8, 4001)
    posterior = np.exp(np.sum(pearson_iv(x[:, None] - mu[:, None], u[:, None], np), axis=-1))
    method = jc.from_density(lambda r, u: pearson_iv(r, u))
    fits = jc.fit_many(x, u, method, outputs=["value", "uncertainty", *details])
    errors = fits.value - posterior @ mu / np.sum(posterior, axis=1)
    assert np.all(np.abs(errors) < 1e-6 * fits.uncertainty)
