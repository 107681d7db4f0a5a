"""Derivatives that come from a rule, against JAX's own of the plain formula.

Inside a loop JAX may drop a `custom_jvp` rule, so each function is tried there too.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import ndtr

from jaxconsensus._numerics import elementary
from jaxconsensus._numerics.derivatives import with_derivative_of
from jaxconsensus._numerics.linear import invert
from jaxconsensus._numerics.roots import find_root

pytestmark = pytest.mark.usefixtures("double")


def cube_root(t):
    return find_root(lambda y: t - y**3, 0 * t, 1 + t, jnp.ones_like(t))[0]


def sine(t):
    return with_derivative_of(lax.stop_gradient(jnp.sin(t)), lambda: jnp.sin(t))


def by_inverse(t):
    inverse = invert(jnp.array([[1 + t, 1], [1, 1 + t]]))
    return inverse.matrix[0, 1] + inverse.log_determinant


FUNCTIONS = {
    "root": (cube_root, jnp.cbrt),
    "surrogate": (sine, jnp.sin),
    "inverse": (by_inverse, lambda t: jnp.log(t * (2 + t)) - 1 / (t * (2 + t))),
    "log": (elementary.log, jnp.log),
    "sinh": (elementary.sinh, jnp.sinh),
    "normal_cdf": (elementary.normal_cdf, ndtr),
}
LOOPS = {
    "vmap": lambda f, rows: jax.vmap(jax.vmap(f, 0), 1)(rows),
    "map of vmap": lambda f, rows: lax.map(jax.vmap(f), rows),
    "map of map": lambda f, rows: lax.map(lambda row: lax.map(f, row), rows),
}


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_second_derivatives_in_a_loop(name, loop):
    def derivatives(function):
        def total(weight, t):
            rows = t * np.array([[0.3, 1.0, 2.2], [0.7, 1.4, 0.1]])
            return jnp.sum(LOOPS[loop](lambda x: weight * function(x) ** 2, rows))

        by_weight, by_t = jax.grad(total, 0), jax.grad(total, 1)
        seconds = jax.jacfwd(by_t, 1), jax.grad(by_t, 1), jax.grad(by_weight, 1)
        return jax.jit(lambda *point: [second(*point) for second in seconds])(0.5, 1.3)

    ours, plain = map(derivatives, FUNCTIONS[name])
    np.testing.assert_allclose(ours, plain, rtol=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_third_derivatives(name):
    ours, plain = (jax.jit(jax.grad(jax.grad(jax.grad(f))))(0.8) for f in FUNCTIONS[name])
    np.testing.assert_allclose(ours, plain, rtol=1e-9)
