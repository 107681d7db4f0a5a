"""Random keys as plain arrays, which can be made and passed on without compiling anything."""

import numbers
from typing import Any

import jax
import numpy as np


def raw_key(seed: int) -> np.ndarray:
    """The data of `jax.random.key(seed)`."""
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
        raise ValueError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return np.array(divmod(int(seed), 2**32), np.uint32)


def typed_key(raw: Any, index: Any = None) -> jax.Array:
    """The key with this data, or the one of its independent streams that has this index."""
    key = jax.random.wrap_key_data(raw, impl="threefry2x32")
    return key if index is None else jax.random.fold_in(key, index)
