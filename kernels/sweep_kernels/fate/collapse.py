"""Extinction at a point where the equations are 0 / 0, as of a ratio-dependent predator with its prey.

Newton's method has no Jacobian there. But only the ratios of the dying states matter, and those change no
rate any more if each state falls steadily, and none gains on a larger one.
"""

import math

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.history import History, Summary
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.frame import Frame, Problem


def collapses(
    problem: Problem, frame: Frame, history: History, summary: Summary, dying: Mask, limit: Floats
) -> tuple[Mask, Summary]:
    """Whether it ends on that `limit`, and the summary with its growth there."""
    is_singular = ~every(
        every(np.isfinite(local(problem.system, limit, frame.parameters, frame.time).jacobian))
    )
    logs = np.log(np.abs(history.end) / frame.peak) - history.scale_exponent * math.log(2)
    rates, falling = (logs[:-1] - logs[1:]) / history.duration[:-1, None], dying & (frame.peak > 0)
    unjudged = ~history.windows(0, history.judged)[:-1, None]
    is_steady = every(unjudged | (np.abs(rates / rates[0] - 1) <= limits.ALIKE)) & (rates[0] < 0)
    rate, size = np.where(falling, rates[0], -np.inf), np.where(falling, logs[0], np.nan)
    gains = (size[:, None] < size) & (rate[:, None] > rate + limits.ALIKE * np.abs(rate))
    found = is_singular & every(~falling | is_steady) & ~some(some(gains))
    # Once a state is beyond the floats, the tangent measures its rate poorly.
    others = np.where(some(frame.free & ~dying), summary.growth, -np.inf)
    growth = np.maximum(rate.max(axis=0) * summary.duration, others)
    return found, summary._replace(growth=np.where(found, growth, summary.growth))
