"""Numba's passes, less the work that kernels do not need. The machine code is as good."""

from collections import Counter
from typing import Any, ClassVar

from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs, must_use_alloca
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites


class RememberingTyper:
    """Numba's typing context, but it resolves a call once, not in every round of every function."""

    _answers: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any, forceinline: bool) -> None:
        self._context, self._forceinline = context, forceinline  # Callees inherit that option.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, args, kws)
        question = function, tuple(args), self._forceinline
        if question not in self._answers:
            signature = self._context.resolve_function_type(function, args, kws)
            if signature is None or signature.args not in function._impl_keys:
                return signature
            self._answers[question] = signature, function._impl_keys[signature.args]
        # Lowering takes the code that was chosen last, perhaps for a caller with other options.
        signature, code = self._answers[question]
        function._impl_keys[signature.args] = code
        return signature


class _Lower(Lower):
    """Numba keeps most variables in memory, and clears each after use to count references.

    A named tuple of buffers has hundreds of fields, and LLVM is slow to take its copies apart.
    """

    def _find_singly_assigned_variable(self) -> None:
        """Choose the variables that need no memory: their one assignment precedes every use."""
        blocks = self.func_ir.blocks
        assignments = [
            (step.target.name, label)
            for label, block in blocks.items()
            for step in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assignments)
        homes = {name: label for name, label in assignments if counts[name] == 1}
        dominators = compute_cfg_from_blocks(blocks).dominators()
        in_memory = set(must_use_alloca(blocks))
        for label, names in compute_use_defs(blocks).usemap.items():
            # Blocks are lowered in the order of their labels.
            earlier = {other for other in dominators.get(label, ()) if other < label}
            in_memory |= {name for name in names if homes.get(name) not in earlier}
        self._singly_assigned_vars = homes.keys() - in_memory
        self._blk_local_varmap: dict[str, Any] = {}

    def delvar(self, name: str) -> None:
        pass

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype, name=name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "lbmfast_lowering"
    lowering_class = _Lower


def lighten(pipeline: Any) -> None:
    """Put our lowering into a pipeline, and drop the fusing of arrays that we cannot allocate."""
    pipeline.passes = [
        (_Lowering if step is NativeLowering else step, description)
        for step, description in pipeline.passes
        if step is not NopythonRewrites
    ]
