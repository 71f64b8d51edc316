"""Two savings in compiling the large NamedTuples that kernels pass around. Results are the same without either."""

from typing import Any

import numba
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.extending import models, register_model

from ldfenv.support.compiling.kernel_cache import is_ours

types: Any = numba.types  # its stubs lack most of them


class _PassedWhole(models.TupleModel):  # type: ignore[misc]
    """A tuple as one argument. Numba would write each call with an argument for each number in it: over a hundred."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


@register_model(types.NamedTuple)  # type: ignore[untyped-decorator]
def _model_of(manager: Any, kind: Any) -> Any:
    """Other NamedTuples in the process are left as they were."""
    model = _PassedWhole if is_ours(kind.instance_class.__module__) else models.TupleModel
    return model(manager, kind)


@register_pass(mutates_CFG=False, analysis_only=False)
class NoneFieldsAsConstants(FunctionPass):  # type: ignore[misc]
    """Where a field of an argument is None, `if argument.field:` becomes `if None:`, and Numba skips that branch.

    So a step that only some systems need is compiled only for them.
    """

    _name = "ldfenv_none_fields_as_constants"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        none_fields = {
            (name, field)
            for name, kind in zip(function.arg_names, state.args)
            if isinstance(kind, types.NamedTuple) and len(function._definitions[name]) == 1  # so never assigned to
            for field, field_kind in zip(kind.fields, kind.types)
            if field_kind == types.none
        }
        if not none_fields:
            return False
        for block in function.blocks.values():
            for line in block.find_insts(ir.Assign):
                reads_a_field = isinstance(line.value, ir.Expr) and line.value.op == "getattr"
                if reads_a_field and (line.value.value.name, line.value.attr) in none_fields:
                    line.value = ir.Const(None, line.loc)
        function._definitions = build_definitions(function.blocks)
        return True
