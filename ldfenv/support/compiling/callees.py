"""Compiling a function for kernels to call.

Numba optimises each function and turns it into machine code, and then does both again inside each of its callers. Our
kernels nest six deep, so that is a third of all compilation. A callee here is only tidied, and the kernel that Python
calls is optimised once, with all its callees.
"""

from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property
from typing import Any

import numba
from llvmlite import binding as llvm  # type: ignore[import-untyped]
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.untyped_passes import RewriteSemanticConstants

from ldfenv.support.compiling.kernel_cache import KernelCache, is_ours
from ldfenv.support.compiling.tuples import NoneFieldsAsConstants
from ldfenv.support.display.progress import working

COMPILING = "Compiling, which later runs will not need to"

# Numba does not promise to keep these. Without them it compiles as usual, and the results are the same.
_REPLACED = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "get_pointer_to_function")


class _NoEngine:
    """Numba's code generator, for a function that is never loaded, and so has nowhere to keep its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Drop the copying of whole tuples, which is most of Numba's code, before each caller gets a copy of it."""
        module.data_layout = self._codegen._data_layout
        with suppress(AttributeError):
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        function = self.state.func_id
        # A user's function may print or raise with a value, and needs its environment for that.
        if is_ours(function.modname) and all(hasattr(JITCodeLibrary, name) for name in _REPLACED):
            self.state.library = _Unoptimised(self.state.targetctx.codegen(), function.func_qualname)
        [pipeline] = super().define_pipelines()
        pipeline.add_pass_after(NoneFieldsAsConstants, RewriteSemanticConstants)
        pipeline.finalize()
        return [pipeline]


AS_CALLEE = {"pipeline_class": _CalleeCompiler, "no_cpython_wrapper": True}  # options of `numba.njit`


class TwoWayKernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls it as usual. Other kernels call a twin, which is compiled as a callee."""

    @cached_property
    def elsewhere(self) -> dict[Any, Future[None]]:
        """The signatures that another process is to compile into the cache."""
        return {}

    def would_store(self, signature: Any) -> bool:
        """Whether these types have yet to be compiled, and would then be kept on disk."""
        if signature in self.overloads or not isinstance(self._cache, KernelCache):
            return False
        path = self._cache.path_of(signature, self.targetctx.codegen())
        return path is not None and not path.exists()

    def compile(self, signature: Any) -> Any:
        if (future := self.elsewhere.get(signature)) and not future.cancel():
            with working(COMPILING):
                future.result()
        return super().compile(signature)

    @cached_property
    def _twin(self) -> Any:
        options = {name: value for name, value in self.targetoptions.items() if name != "nopython"}
        return numba.njit(**options | AS_CALLEE)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._twin)
