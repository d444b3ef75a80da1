"""Compile a lane program with Numba's LLVM, keep it on disk, and load it."""

import threading
from collections.abc import Mapping
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from sweep_kernels.compiler import cache as disk
from sweep_kernels.compiler.internals.host import Processor, processor, without_collecting
from sweep_kernels.compiler.loops import emit
from sweep_kernels.compiler.program import Program, Routine, Tape

_loaded: dict[str, tuple[int, Any]] = {}
_lock, _tiering = threading.Lock(), threading.Lock()
# Hasty code keeps every result on the stack.
_LONGEST_HASTY = 20_000


def compile_program(program: Program) -> int:
    """The address of the program's machine code, to pass to `jit.run`. It stays valid for the process."""
    return compile_routine(Routine.of(program))


def compile_routine(routine: Routine) -> int:
    with _lock:
        return _loaded[_compiled(routine)][0]


def _compiled(routine: Routine) -> str:
    """Its name, once it and its parts are loaded."""
    if (name := _name_of(routine)) not in _loaded:
        parts = {part.body: _compiled(part) for part in routine.parts}
        with without_collecting():
            _loaded[name] = load_object(name, disk.load(name) or _build(routine, name, parts))
        if routine.is_a_part:
            llvm.add_symbol(name, _loaded[name][0])
    return name


class Tiered:
    """A program that is compiled hastily at first, and well once it has done `work` or been asked to.

    `allowance` is the work that is left until then, or 0. Code that is in the cache is taken at once.
    """

    def __init__(self, program: Program, work: int) -> None:
        self.routine, self.address, self.allowance = Routine.of(program), 0, work
        if program.hasty or disk.has(_name_of(self.routine)):
            self.allowance = 0

    def spend(self, work: int) -> None:
        """There is an `address` afterwards."""
        with _tiering:
            if self.address and not self.allowance:
                return
            left = max(self.allowance - work, 0)
            if not (self.address and left):
                self.address = compile_routine(self.routine._replace(hasty=True) if left else self.routine)
            self.allowance = left


def _name_of(routine: Routine) -> str:
    return "lanes_" + disk.key(routine, processor(), llvmlite.__version__, disk.source_digest(__name__))


def assembly(program: Program, target: Processor) -> str:
    """For checking what a processor would run."""
    return str(machine_for(target).emit_assembly(_module(Routine.of(program), "lanes", target, {})))


def machine_for(target: Processor, hasty: bool = False) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    family = llvm.Target.from_triple(llvm.get_process_triple())
    # Addressing as Numba chooses it for its own code, so that this loads wherever Numba's does.
    reloc = "static" if family.name.startswith("x86") else "default"
    return family.create_target_machine(
        cpu=target.name, features=target.features, opt=0 if hasty else 2, reloc=reloc, jit=True
    )


def _module(routine: Routine, name: str, target: Processor, parts: Mapping[Tape, str]) -> Any:
    module = llvm.parse_assembly(str(emit(routine, name, target.width, parts)))
    module.triple = llvm.get_process_triple()
    module.verify()
    return module


def _build(routine: Routine, name: str, parts: Mapping[Tape, str]) -> bytes:
    machine = machine_for(processor(), routine.hasty and len(routine.body.instructions) <= _LONGEST_HASTY)
    code: bytes = machine.emit_object(_module(routine, name, processor(), parts))
    disk.save(name, code)
    return code


def load_object(name: str, code: bytes) -> tuple[int, Any]:
    """The function's address, and what keeps that valid."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine_for(processor()))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(name), engine
