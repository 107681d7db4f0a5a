"""How close an answer must be, and so how much work a first pass over many fits spends on it."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array

#: In units of the uncertainty. It is also the least that the adaptive rules can promise.
USUAL_TOLERANCE = 1e-6
#: Single precision can be checked to this, and no further.
SINGLE_TOLERANCE = 1e-4


class Accuracy(NamedTuple):
    """It fixes compiled code.

    Attributes:
        tolerance: The error that a row may have, in units of its uncertainty.
        covers_tau: Whether tau is wanted, and so must be within it too.
        attempt: How many cheaper passes have flagged the row.
    """

    tolerance: float
    covers_tau: bool = True
    attempt: int = 0

    @property
    def e_folds(self) -> float:
        return -math.log(self.tolerance)

    @property
    def is_loose(self) -> bool:
        return self.tolerance >= SINGLE_TOLERANCE

    def dtype(self, like: Array) -> np.dtype:
        """That of the costly part of the work."""
        return np.dtype(np.float32) if self.is_loose and self.attempt == 0 else like.dtype
