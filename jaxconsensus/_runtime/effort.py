"""How hard the compiler tries."""

import functools
import re
from typing import Any, Literal

import jax

from jaxconsensus._runtime import placement

#: The least compiles three times as fast as some, and runs a third as fast.
Effort = Literal[
    "least", "some", "some_for_rows", "some_with_emitters", "most", "most_with_emitters"
]

# XLA's defaults suit large arrays. On short rows these compile and run up to twice as fast, except
# that plain formulas and quadratures run faster from the fusion emitters.
_SHORT_ROWS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# Without this pass, what `guards.stored` asks for holds through fusion.
_BARRIERS = "cse_barrier_expander"
_SHORT_ROWS["xla_disable_hlo_passes"] = _BARRIERS
_EMITTERS = {"xla_cpu_use_fusion_emitters": True}
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
# One fit is in double precision, and needs no pairwise sums, each of which takes several kernels.
# `compare` fills the cores with methods, so dividing one method's code between them only adds work.
_ONE_FIT = {
    "xla_disable_hlo_passes": f"{_BARRIERS},tree_reduction_rewriter",
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}
CPU_OPTIONS: dict[Effort, dict[str, Any]] = {
    "least": _ONE_FIT | {"xla_backend_optimization_level": 0},
    "some": _ONE_FIT | _WIDE_VECTORS | {"xla_backend_optimization_level": 1},
    "some_for_rows": _WIDE_VECTORS | {"xla_backend_optimization_level": 1},
    "some_with_emitters": _WIDE_VECTORS | _EMITTERS | {"xla_backend_optimization_level": 1},
    "most": _WIDE_VECTORS,
    "most_with_emitters": _WIDE_VECTORS | _EMITTERS,
}
#: What to use instead when the rows are too few to repay the effort.
FOR_FEW_ROWS: dict[Effort, Effort] = {
    "most": "some_for_rows",
    "most_with_emitters": "some_with_emitters",
}


def wanted_options(effort: Effort) -> dict[str, Any]:
    return _SHORT_ROWS | CPU_OPTIONS[effort] if placement.platform() == "cpu" else {}


def compiler_options(effort: Effort, users_code: str = "") -> dict[str, Any]:
    """Those of the wanted options that the installed XLA knows, and compiles rightly.

    From jaxlib 0.10.2, a vectorised arctangent can be wrong: github.com/jax-ml/jax/issues/39352.
    The fault depends on the CPU and on each loop's vector width, so no small probe rules it out.
    Our own code has no arctangent. `users_code` is the text of a program that might, and then it
    gets the least effort, which does not vectorise.
    """
    options = wanted_options("least" if re.search(r"hlo\.atan2?\b", users_code) else effort)
    if not _known(*options.items()):
        options = dict(option for option in options.items() if _known(option))
    return options


@functools.cache
def _known(*options: tuple[str, Any]) -> bool:
    try:
        with jax.disable_jit(False):
            probe = jax.jit(jax.lax.optimization_barrier, compiler_options=dict(options))
            probe.lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
