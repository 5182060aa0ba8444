"""Compiling a helper no further than a kernel needs, by way of numba's private classes.

numba optimises each function and makes machine code for it, and does both again once it is inlined. A helper
is never called by itself, so here it stays as it was lowered until a kernel links it.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Only its variables are made, since numba stores the helper's environment in one."""
        self._finalized = True
        whole = self._get_module_for_linking()
        variables = [str(each) for each in whole.global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly("\n".join(variables))
        self._final_module.triple, self._final_module.data_layout = whole.triple, whole.data_layout
        super()._finalize_final_module()


class HelperCompiler(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _: Any, *others: Any) -> None:
        super().__init__(
            typing_context, target_context, _Library(target_context.codegen(), "helper"), *others
        )
