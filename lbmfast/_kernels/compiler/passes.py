"""Numba's passes, less the work that kernels do not need. The machine code is as good."""

import operator
from collections import Counter
from typing import Any, ClassVar

from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs, must_use_alloca
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import IRLegalization, NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, WithLifting

# Kernels allocate no arrays to fuse, hold no closures or `with` blocks, and count no references.
_NEEDLESS = NopythonRewrites, InlineClosureLikes, WithLifting, IRLegalization
_BEATS = {min: operator.lt, max: operator.gt}
_ARITHMETIC = {operator.add, operator.sub, operator.mul, operator.truediv, operator.floordiv}
_ARITHMETIC |= {operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt}
_SQUARINGS = {types.literal(2): 1, types.literal(4): 2}  # By the exponent's type.


def _picks_a_number(function: Any, args: Any) -> bool:
    """Whether a call is `min` or `max` of two numbers. Numba would compile a function for it."""
    return (
        getattr(function, "typing_key", None) in (min, max)
        and len(args) == 2
        and all(isinstance(each, types.Integer | types.Float) for each in args)
    )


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
        if _picks_a_number(function, args):
            kind = self._context.unify_types(*map(types.unliteral, args))
            return kind(kind, kind)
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

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        if not _picks_a_number(fnty, signature.args):
            return super()._lower_call_normal(fnty, expr, signature)
        first, second = self.fold_call_args(fnty, signature, expr.args, expr.vararg, expr.kws)
        beats = self.context.get_function(_BEATS[fnty.typing_key], types.boolean(*signature.args))
        return self.builder.select(beats(self.builder, (second, first)), second, first)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Numba would resolve each operator's types again, and compile a loop for any power."""
        signature, right = self.fndesc.calltypes[expr], self.typeof(expr.rhs.name)
        kind, squarings = signature.return_type, _SQUARINGS.get(right, 0) * (op is operator.pow)
        are_numbers = {*map(type, signature.args)} <= {types.Integer, types.Float}
        if not (are_numbers and (squarings or op in _ARITHMETIC)):
            return super().lower_binop(resty, expr, op)
        if squarings:
            result = self._cast_var(expr.lhs, kind)
            multiply = self.context.get_function(operator.mul, kind(kind, kind))
            for _ in range(squarings):
                result = multiply(self.builder, (result, result))
        else:
            sides = list(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
            result = self.context.get_function(op, signature)(self.builder, sides)
        return self.context.cast(self.builder, result, kind, resty)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype, name=name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "lbmfast_lowering"
    lowering_class = _Lower


def lighten(pipeline: Any) -> None:
    """Put our lowering into a pipeline, and drop the needless passes."""
    pipeline.passes = [
        (_Lowering if step is NativeLowering else step, description)
        for step, description in pipeline.passes
        if step not in _NEEDLESS
    ]
