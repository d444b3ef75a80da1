"""The steps from a kernel's Python to its machine code, in a fraction of Numba's usual time.

Numba optimises and emits every function together with all that it calls, so a call tree is compiled
once for each of its levels. Here a helper is only lowered, and the kernel optimises the whole once.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import cpu_target

from sweep_kernels.compiler.internals.lowering import LeanLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    _name = "sweep_lowering"
    lowering_class = LeanLower


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    typed_passes.NopythonTypeInference,
    typed_passes.AnnotateTypes,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Kernels and helpers are plain loops over numbers, which need none of Numba's rewriting."""

    vectorises = False

    def define_pipelines(self) -> list[Any]:
        if self.state.library is None:
            self.state.library = _Optimised(self.state.targetctx.codegen(), "kernel")
            self.state.library.vectorises = self.vectorises
            self.state.library.enable_object_caching()
        manager = PassManager("helper")
        for step in _PASSES:
            manager.add_pass(step, step.name())
        manager.finalize()
        return [manager]


class VectorPipeline(Pipeline):
    vectorises = True


class _Optimised(JITCodeLibrary):  # type: ignore[misc]
    """A kernel with its helpers. Their loops are over a few states, so unrolling them only costs time."""

    vectorises = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_interleaving = False
        options.loop_vectorization = self.vectorises
        passes = llvm.create_pass_builder(self._codegen._tm, options)
        passes.getModulePassManager().run(self._final_module, passes)


class Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """Holds a helper's code as text until a kernel links it in."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.sources: list[str] = []

    def add_ir_module(self, module: Any) -> None:
        self.sources.append(str(module))

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        merged, libraries = llvm.parse_assembly(""), [self]
        for library in libraries:
            if not isinstance(library, Unoptimised):
                merged.link_in(library._get_module_for_linking(), preserve=True)
                continue
            libraries += [used for used in dict.fromkeys(library._linking_libraries) if used not in libraries]
            for source in library.sources:
                merged.link_in(llvm.parse_assembly(source))
        for function in merged.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return merged
