"""What code that emits LLVM instructions needs beyond Numba's public extension API."""

import functools
from typing import Any

from llvmlite import binding
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .linking import optimize

__all__ = ["cgutils", "has_feature", "link_cython_function"]

# Needed for inline assembly. It cannot wait until such code is emitted, because a kernel from the
# cache brings its instructions into new callers.
binding.initialize_native_asmparser()

_ARM_FEATURES = ("dotprod",)  # Every other feature that kernels ask for is x86's.
# LLVM inlines a function only into a caller that has all of its features.
_PROBE = """
@sink = external global i32
define internal void @callee() "target-features"="{features}" {{
    store volatile i32 0, ptr @sink
    ret void
}}
define void @caller() {{
    call void @callee()
    ret void
}}
"""


def has_feature(context: Any, feature: str) -> bool:
    """Whether the code is for a CPU with this feature, such as "avx2"."""
    return _has_feature(context.codegen(), feature)


@functools.cache
def _has_feature(codegen: Any, feature: str) -> bool:
    """The host's features are all listed. Those of a CPU that is only named are known to LLVM."""
    triple, _, features = codegen.magic_tuple()
    listed = [each for each in features.split(",") if each]
    if signs := [each[0] for each in listed if each[1:] == feature]:
        return signs[-1] == "+"
    if not triple.startswith(("aarch64", "arm64") if feature in _ARM_FEATURES else "x86_64"):
        return False
    probe = _PROBE.format(features=",".join([*listed, f"+{feature}"]))
    if binding.llvm_version_info < (16,):  # Its pointers have types.
        probe = probe.replace("ptr @", "i32* @")
    module = binding.parse_assembly(probe)
    module.triple = triple
    optimize(codegen, module)
    return all(function.name != "callee" for function in module.functions)


def link_cython_function(module: str, name: str) -> str:
    """A symbol by which kernels can call a Cython function. An address could not be cached."""
    symbol = f"lbmfast_{name}"
    binding.add_symbol(symbol, get_cython_function_address(module, name))
    return symbol
