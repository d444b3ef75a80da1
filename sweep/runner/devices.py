"""Choosing this process's GPU, and refusing what cannot run on one before any work starts."""

import itertools
import math
import os
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cache

import locket

from sweep.analyses import find
from sweep.errors import InputError
from sweep.model.definition import system_of
from sweep.model.outputs import outputs_of
from sweep.plan import Plan
from sweep.runner.progress import size_text
from sweep_kernels.compiler.cache import folder
from sweep_kernels.gpu.device import CPU_FUNCTIONS, Gpu, GpuError
from sweep_kernels.symbolic.graph import Node, walk

# A larger model's steps live in a thread's stack, and not in its registers, and take minutes to compile.
MOST_STATES, MOST_OPERATIONS = 32, 4000
# For the largest chunk's values and results, and the lanes that compute them.
_LEAST_BYTES = 512 * 2**20

# Each lasts up to ten seconds on a core, so on a GPU these take some seconds together.
_MOST_CHUNKS = 128

_choosing = threading.Lock()
_claims: list[object] = []


def check_device(device: object) -> None:
    if not isinstance(device, str) or device not in ("cpu", "gpu"):
        raise InputError(
            f"device is {device!r:.60}. Give 'cpu' or 'gpu'. To choose among GPUs, set CUDA_VISIBLE_DEVICES."
        )


def with_gpu_batches(plan: Plan) -> Plan:
    """A GPU needs many chunks at once. Lines of `carry` have their own batches."""
    most = min(plan.sets_in_memory, _MOST_CHUNKS * math.prod(plan.chunking.chunks))
    return plan if plan.carry else replace(plan, batch_sets=most)


def check_model(plan: Plan) -> None:
    if not any(find(name).runs_on_gpu for name in plan.analyses):
        raise InputError(
            f"A GPU runs none of these analyses: {', '.join(plan.analyses)}. Use the CPU, or add one that "
            "it does run, such as 'fate'."
        )
    system, outputs = system_of(plan.working_model), outputs_of(plan.working_model, plan.settings.outputs)
    of_events = (x for event in system.events for x in (*event.after, *event) if isinstance(x, Node))
    parts = list(walk([*system.written, *of_events, *outputs.moving.values()]))
    if lacking := [name for name in CPU_FUNCTIONS if any(part.op == name for part in parts)]:
        raise InputError(
            f"A GPU cannot give the CPU's bits for {' or '.join(lacking)}. If only parameters go into it, "
            "make its value a parameter. Otherwise use the CPU."
        )
    sizes = (
        (len(system.states), MOST_STATES, "states"),
        (sum(bool(x.args) for x in parts), MOST_OPERATIONS, "operations"),
    )
    for size, most, what in sizes:
        if size > most:
            raise InputError(
                f"A GPU takes models of up to {most:,} {what}, and this has {size:,}. Use the CPU."
            )


def complaint() -> str:
    """Why this process has no GPU to use, if it has none."""
    try:
        own_gpu()
    except GpuError as error:
        return str(error)
    return ""


def own_gpu() -> Gpu:
    if (choice := os.environ.get("SWEEP_GPU", "")) not in ("", "stand-in"):
        raise GpuError(f"SWEEP_GPU is {choice!r:.60}. Unset it, or make it 'stand-in'.")
    with _choosing:
        return _opened(bool(choice))


@cache
def _opened(is_stand_in: bool) -> Gpu:
    if is_stand_in:
        from sweep_kernels.gpu.stand_in import StandIn

        return StandIn()
    try:
        from sweep_kernels.gpu.cuda import Cuda, visible_gpus
    except ImportError:
        raise GpuError("A GPU needs the extra 'gpu'. Install it, as in pip install '.[gpu]'.") from None
    gpu = Cuda(least_claimed(visible_gpus()))
    if (free := gpu.free_bytes()) < _LEAST_BYTES:
        raise GpuError(
            f"The GPU ({gpu.name}) has {size_text(free)} of memory free, and needs "
            f"{size_text(_LEAST_BYTES)}. End what else uses it, or choose another with CUDA_VISIBLE_DEVICES."
        )
    return gpu


def least_claimed(uuids: list[str]) -> int:
    """The place of the one that the fewest of the user's processes have. This one has it until it ends."""
    # Without a folder to write in, they share the first.
    with suppress(OSError, RuntimeError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        for rank in itertools.count():
            for place, uuid in enumerate(uuids):
                with suppress(locket.LockError):
                    (
                        claim := locket.lock_file(str(folder() / f"gpu-{uuid}-{rank}.lock"), timeout=0)
                    ).acquire()
                    _claims.append(claim)
                    return place
    return 0
