"""Array code, as it runs in NumPy and once it has been traced."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest

from models import discrete, flow, run
from sweep import Regime
from sweep.model.definition import system_of
from sweep_kernels.solving.matrices import inverse, modes_of, shrinking_metric, solution
from sweep_kernels.tracing import procedures
from sweep_kernels.tracing.control import looped, only, untraced


@dataclass(frozen=True)
class Problem:
    system: object
    cancel: object = field(default=None, compare=False)


def collatz_step(carried):
    number, count = carried
    is_odd = np.floor(number / 2) * 2 != number
    number = only(is_odd, lambda odd: 3 * odd + 1, number, otherwise=number / 2)
    return number > 1, (number, count + 1)


def collatz(problem, start):
    _, count = looped(start > 1, collatz_step, (start, np.zeros_like(start)))
    digits = only(count > 100, untraced(lambda _, x: np.log10(x), start), problem, start, otherwise=0 * start)
    return count > 50, (start, count, digits), (start, count)


def plain_collatz(number):
    count = 0
    while number > 1:
        number, count = 3 * number + 1 if number % 2 else number // 2, count + 1
    return count


@pytest.mark.parametrize("threshold", [math.inf, 0], ids=["numpy", "compiled"])
def test_each_set_takes_its_own_branches_and_loops(monkeypatch, threshold):
    monkeypatch.setattr(procedures, "SETS_TO_REPAY", threshold)
    problem, starts = Problem(system_of(discrete({"x": "x"}, [1]))), np.arange(1.0, 5000)
    (long, counts, digits), (short, few) = procedures.sorted_out(collatz, problem, starts)
    found = dict(zip(np.r_[long, short].tolist(), np.r_[counts, few].tolist(), strict=True))
    assert found == {start: plain_collatz(int(start)) for start in starts.tolist()}
    assert counts.min() > 50 >= few.max()
    np.testing.assert_allclose(digits, np.where(counts > 100, np.log10(long), 0))


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_linear_algebra_agrees_with_lapack(n):
    rng = np.random.default_rng(n)
    matrices, vectors = rng.normal(size=(200, n, n)), rng.normal(size=(200, n))
    matrices[::4, 0, 0] *= n == 1
    ours, values = matrices.transpose(1, 2, 0), np.linalg.eigvals(matrices)
    truth = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    np.testing.assert_allclose(solution(ours, vectors.T).T, truth, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(
        inverse(ours).transpose(2, 0, 1), np.linalg.inv(matrices), rtol=1e-7, atol=1e-10
    )
    modes = values.real.max(axis=1), abs(values).max(axis=1), abs(values).min(axis=1)
    np.testing.assert_allclose(modes_of(ours), modes, rtol=1e-8, atol=1e-12)
    stable = 0.9 * matrices / modes[1][:, None, None]
    metric = shrinking_metric(stable.transpose(1, 2, 0)).transpose(2, 0, 1)
    assert (np.linalg.eigvalsh(metric - stable.swapaxes(1, 2) @ metric @ stable) > 0.9).all()


def test_a_singular_or_infinite_matrix_spoils_no_other():
    matrices = np.array([[[1, 2], [2, 4]], [[np.inf, 0], [0, 1]], [[0, 2], [1, 0]]]).transpose(1, 2, 0)
    np.testing.assert_array_equal(
        solution(matrices, np.ones((2, 3))).T, [[np.nan] * 2, [np.nan] * 2, [1, 0.5]]
    )


CASES = {
    "map": (
        discrete({"x": "1 - a*x^2 + y", "y": "0.3*x"}, (0.1, 0.1), {"a": 1}),
        {"a": np.linspace(0.1, 1.6, 200)},
        {"t_max": 1000},
        {Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC, Regime.DIVERGED},
    ),
    "flow": (
        flow(
            {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(1 + x) - 0.5*y"}, (1, 1), {"K": 2}, nonnegative=True
        ),
        {"K": np.r_[np.linspace(0.5, 2.5, 40), np.linspace(4, 8, 40)]},
        {},
        {Regime.FIXED_POINT, Regime.PERIODIC},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_compiling_the_stages_of_fate_changes_no_bit(monkeypatch, name):
    model, values, settings, regimes = CASES[name]
    plain = run(model, values, **settings)
    traced, procedure = [], procedures.Procedure
    monkeypatch.setattr(procedures, "SETS_TO_REPAY", 0)
    monkeypatch.setattr(procedures, "Procedure", lambda *given: traced.append(given) or procedure(*given))
    compiled = run(model, values, **settings)
    assert traced
    assert regimes <= set(plain.regime.values.tolist())
    for variable in plain.data_vars:
        assert compiled[variable].values.tobytes() == plain[variable].values.tobytes(), variable


def test_the_modes_of_three_states_agree_with_lapack():
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(20_000, 3, 3)) * 10 ** rng.uniform(-100, 100, (20_000, 1, 1))
    matrices[::4] += matrices[::4].transpose(0, 2, 1)
    # Double and triple eigenvalues, on which a polynomial would lose half its digits.
    turns = np.linalg.qr(rng.normal(size=(2000, 3, 3))).Q
    matrices[:2000] = turns * rng.choice([-1.0, -2.0], (2000, 1, 3)) @ turns.transpose(0, 2, 1)
    values = np.linalg.eigvals(matrices)
    truth = values.real.max(axis=1), np.abs(values).max(axis=1), np.abs(values).min(axis=1)
    found = modes_of(np.ascontiguousarray(matrices.transpose(1, 2, 0)))
    np.testing.assert_allclose(found / truth[1], truth / truth[1], rtol=0, atol=2e-13)
