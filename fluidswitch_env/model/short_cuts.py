"""Short cuts through Numba's compiler, which change only the time that compiling takes.

Numba optimises each function, makes machine code and a Python wrapper for it, and then does it all
again inside each caller. A kernel that another calls needs none of that for itself. Leaving it out
reaches deep into Numba, so this module is imported only under versions that it was tried with.
"""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    """Code that is only ever linked into its callers, and optimised there."""

    codegen = SimpleNamespace(set_env=lambda name, env: None)  # no machine code will look for it

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "callee")
        return super().define_pipelines()


def take_short_cuts(kernel: Any, function: Callable[..., object], **options: Any) -> None:
    """Send other kernels' calls of `kernel` to a cheaper compilation of its function.

    Python's garbage collector also rests while it compiles, since that makes millions of objects.
    """
    options |= {"pipeline_class": _CalleeCompiler, "no_cpython_wrapper": True}
    callee: Any = numba.njit(**options)(function)
    compile_kernel = kernel.compile

    def template(arguments: Any, keywords: Any) -> Any:
        # A constant argument would get a compilation of its own.
        return callee.get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def compile_without_collecting(signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_kernel(signature)
        finally:
            if collecting:
                gc.enable()

    kernel.get_call_template, kernel.get_overload = template, callee.get_overload
    kernel.compile = compile_without_collecting
