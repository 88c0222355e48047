"""Has LLVM optimise an entry and all of its kernels once, as one program.

Left to itself, Numba optimises each kernel and turns it into machine code, and does both again inside every caller.
This file overrides methods that Numba does not document. tests/test_insides.py fails if they change.
"""

# ruff: noqa: SLF001

import gc
from collections.abc import Callable
from types import SimpleNamespace

from llvmlite import binding as llvm
from numba.core.codegen import Codegen, CPUCodeLibrary, JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

APART = "_apart"  # ends the name of a kernel that must not be inlined


class _Library(JITCodeLibrary):
    """Collects the unoptimised modules of a function and of all that it calls."""

    def __init__(self, codegen: Codegen, name: str) -> None:
        super().__init__(codegen, name)
        self.kernels: dict[int, llvm.ModuleRef] = {}
        self.others: dict[int, llvm.ModuleRef] = {}

    def add_llvm_module(self, ll_module: llvm.ModuleRef) -> None:
        self.kernels[id(ll_module)] = ll_module

    def add_linking_library(self, library: CPUCodeLibrary) -> None:
        if isinstance(library, _KernelLibrary):
            self.kernels |= library.kernels
            self.others |= library.others
        else:
            module = library._get_module_for_linking()
            self.others[id(module)] = module

    def link_into(self, program: llvm.ModuleRef) -> llvm.ModuleRef:
        # Numba's own functions come last, since the linker drops those that nothing has asked for yet.
        for module in (self.kernels | self.others).values():
            program.link_in(module, preserve=True)
        return program

    def optimise(self, program: llvm.ModuleRef) -> llvm.ModuleRef:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        # The vectoriser interleaves the loops over rows by itself, and the other loops are too short to unroll.
        options.loop_vectorization, options.slp_vectorization, options.loop_unrolling = True, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(program, builder)
        return program


class _KernelLibrary(_Library):
    """Never becomes machine code, so it has no address at which to keep an environment."""

    codegen = SimpleNamespace(set_env=lambda *_: None)  # type: ignore[assignment]

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> llvm.ModuleRef:
        """For a caller that is compiled in Numba's usual way."""
        if self._shared_module is None:
            self.link_into(self._final_module)
        return super()._get_module_for_linking()

    def get_asm_str(self) -> str:
        return str(self._codegen._tm.emit_assembly(self.optimise(self.link_into(llvm.parse_assembly("")))))


class _EntryLibrary(_Library):
    def add_llvm_module(self, ll_module: llvm.ModuleRef) -> None:
        self._final_module.link_in(ll_module)

    def finalize(self) -> None:
        own = {function.name for function in self._final_module.functions if not function.is_declaration}
        for function in self.link_into(self._final_module).functions:
            if not function.is_declaration and function.name not in own:
                # LLVM may change how an internal function is called. Under its old name, the JIT would also hand it
                # to code that is compiled later, such as a user's, which calls it the old way.
                function.linkage, function.name = llvm.Linkage.internal, f"internal.{function.name}"
                if APART in function.name:
                    function.add_function_attribute("noinline")
        self.optimise(self._final_module).verify()
        self._finalize_final_module()


class EntryCompiler(Compiler):
    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        codegen = self.state.targetctx.codegen()
        self.state.library = _EntryLibrary(codegen, func.__qualname__)
        self.state.library.enable_object_caching()
        # Numba holds its compiler's lock, so what is compiled meanwhile is this entry's kernels and nothing else.
        usual, codegen._library_class = codegen._library_class, _KernelLibrary
        # Compiling makes millions of small objects, and every full collection would walk all of PyMC's too.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            codegen._library_class = usual
            if collecting:
                gc.enable()
