"""RK4, 1000 steps of `mutualism`."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

import sweep
from suite import native
from suite.mutualism import NAMES, T_MAX, draw, in_pieces, rate, with_sweep
from suite.release import released
from suite.timing import Contender, Effort, Row, installed, together, versus

STEPS = 1000
H = T_MAX / STEPS
OPERATIONS_A_STEP = 61

register_jitable(fastmath=True)(rate)


@register_jitable(fastmath=True)
def _moved(x: Any, h: float, k: Any) -> Any:
    return x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2]


@register_jitable(fastmath=True)
def _step(x: Any, p: Any) -> Any:
    k1 = rate(x, p)
    k2 = rate(_moved(x, H / 2, k1), p)
    k3 = rate(_moved(x, H / 2, k2), p)
    k4 = rate(_moved(x, H, k3), p)
    return _moved(x, H / 6, _moved(_moved(_moved(k1, 2.0, k2), 2.0, k3), 1.0, k4))


@numba.njit(fastmath=True)
def _scalar(inputs: Any) -> Any:
    ends = np.empty((3, inputs.shape[1]))
    for i, c in enumerate(inputs.T):
        x, p = (c[0], c[1], c[2]), (c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10], c[11], c[12])
        for _ in range(STEPS):
            x = _step(x, p)
        ends[0, i], ends[1, i], ends[2, i] = x
    return ends


def _numpy(inputs: Any) -> Any:
    x, p = tuple(inputs[:3]), tuple(inputs[3:])
    for _ in range(STEPS):
        x = _step(x, p)
    return x


def _jax(inputs: Any, effort: Effort) -> list[Contender]:
    if not installed("jax"):
        return []
    import jax

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def solve(columns: Any) -> Any:
        p = tuple(columns[3:])
        return jax.lax.fori_loop(0, STEPS, lambda _, x: _step(x, p), tuple(columns[:3]))

    return [in_pieces(solve, inputs, piece) for piece in effort.choices((256, 1024, 4096, 16384))]


def measure(effort: Effort) -> Iterator[Row]:
    inputs = draw(effort.sets(10**6))
    few = inputs[:, :16384]
    ours, workload = with_sweep(inputs, dt=H), "RK4, mutualism"
    rivals = {
        "scalar Numba": [in_pieces(_scalar, few, 16384)],
        "JAX fori_loop": _jax(few, effort),
        "NumPy": [in_pieces(_numpy, few, piece) for piece in effort.choices((2048, 4096, 8192))],
    }
    with released(
        sweep.load_model("mutualism"), together(NAMES, inputs), inputs.shape[1], t_max=T_MAX, dt=H
    ) as release:
        yield from versus(workload, ours, rivals | {"the last release": release}, effort)
    each = native.seconds_an_fma(effort)
    yield Row(workload, "the core's FMA peak", ours.per_set, each and each * STEPS * OPERATIONS_A_STEP)
