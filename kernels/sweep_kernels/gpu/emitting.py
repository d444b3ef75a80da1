"""A driver and its programs as one kernel: in PTX, or in this processor's code for the stand-in."""

from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm

from sweep_kernels.compiler.internals.host import processor
from sweep_kernels.compiler.internals.threads import driver_module
from sweep_kernels.compiler.jit import RUN
from sweep_kernels.compiler.native import machine_for
from sweep_kernels.compiler.program import Routine
from sweep_kernels.gpu.device import ENTRY, WARP, GpuError
from sweep_kernels.gpu.programs import GLOBAL, module_of
from sweep_kernels.gpu.warps import WARP_LEAST, WARP_SUM

_TRIPLE = "nvptx64-nvidia-cuda"
# What CUDA 12.0's driver reads.
_PTX_VERSION = "+ptx80"

# Numba takes this from the C library.
_SQUARE_ROOT = """
define double @sqrt(double %x) {
  %root = call double @llvm.sqrt.f64(double %x)
  ret double %root
}
"""

_ON_A_GPU = f"""
define ptx_kernel void @{ENTRY}([WORDS x i64] %given) {{
  %words = alloca [WORDS x i64]
  store [WORDS x i64] %given, ptr %words
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %size = call i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
  %thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %before = mul nuw nsw i32 %block, %size
  %number = add nuw nsw i32 %before, %thread
  %first = zext i32 %number to i64
  %end = add nuw nsw i64 %first, 1
  call void @driver(ptr %words, i64 %first, i64 %end)
  ret void
}}
"""

# Each thread combines its number with its opposite's, across half the warp, a quarter, and so on.
_ACROSS_A_WARP = f"""
define i64 @NAME(i64 %own) convergent {{
start:
  br label %round
round:
  %across = phi i32 [{WARP // 2}, %start], [%next, %round]
  %sum = phi i64 [%own, %start], [%both, %round]
  %halves = bitcast i64 %sum to <2 x i32>
  %low = extractelement <2 x i32> %halves, i32 0
  %high = extractelement <2 x i32> %halves, i32 1
  %their.low = call i32 @llvm.nvvm.shfl.sync.bfly.i32(i32 -1, i32 %low, i32 %across, i32 {WARP - 1})
  %their.high = call i32 @llvm.nvvm.shfl.sync.bfly.i32(i32 -1, i32 %high, i32 %across, i32 {WARP - 1})
  %their.half = insertelement <2 x i32> poison, i32 %their.low, i32 0
  %their.halves = insertelement <2 x i32> %their.half, i32 %their.high, i32 1
  %theirs = bitcast <2 x i32> %their.halves to i64
  %both = COMBINED
  %next = lshr i32 %across, 1
  %more = icmp ne i32 %next, 0
  br i1 %more, label %round, label %done
done:
  ret i64 %both
}}
"""

# The last warp goes first, since a GPU promises no order.
_ON_THE_HOST = f"""
define void @{ENTRY}(ptr %words, i64 %warps) {{
start:
  br label %warp
warp:
  %left = phi i64 [%warps, %start], [%number, %warp]
  %number = sub i64 %left, 1
  %first = mul i64 %number, {WARP}
  %end = add i64 %first, {WARP}
  call void @driver(ptr %words, i64 %first, i64 %end)
  %more = icmp sgt i64 %number, 0
  br i1 %more, label %warp, label %done
done:
  ret void
}}
"""
_ALONE = "define i64 @NAME(i64 %own) { ret i64 %own }"
_COMBINED = {WARP_SUM: "add i64 %sum, %theirs", WARP_LEAST: "call i64 @llvm.smin.i64(i64 %sum, i64 %theirs)"}


def emitted(
    driver: Callable[..., None], like: Any, words: int, routines: Sequence[Routine | None], architecture: str
) -> bytes:
    """For a job that is `like` that one, and takes so many `words`."""
    machine = _ptx_machine(architecture) if architecture else machine_for(processor())
    entry = (_ON_A_GPU if architecture else _ON_THE_HOST).replace("WORDS", str(words))
    for name, combined in _COMBINED.items():
        entry += (
            (_ACROSS_A_WARP if architecture else _ALONE).replace("NAME", name).replace("COMBINED", combined)
        )
    module = llvm.parse_assembly(entry + _SQUARE_ROOT + "declare void @driver(ptr, i64, i64)")
    module.link_in(llvm.parse_assembly(str(module_of(routines))))
    module.link_in(_inlinable(driver_module(driver, like, "driver", GLOBAL)))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_interleaving = options.loop_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    module.verify()
    if lacking := [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]:
        raise GpuError(f"A GPU lacks the C library's {', '.join(lacking)}. Use the CPU.")
    return machine.emit_assembly(module).encode() if architecture else bytes(machine.emit_object(module))


def _inlinable(module: Any) -> Any:
    """Once the helpers are inlined the job needs no memory, and the warp's threads meet at one place."""
    for function in module.functions:
        if not function.is_declaration and function.name != RUN:
            function.add_function_attribute("alwaysinline")
            function.add_function_attribute("convergent")
    return module


def _ptx_machine(architecture: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(_TRIPLE).create_target_machine(
        cpu=architecture, features=_PTX_VERSION, opt=2
    )
