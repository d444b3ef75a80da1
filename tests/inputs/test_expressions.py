"""The expression parser, against Python's own arithmetic."""

import math
import random

import numpy as np
import pytest

from sweep import InputError
from sweep.model.expressions import Expression
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.graph import symbol

POINT = {"x": 0.7, "N1": 1.9, "lambda": -0.4, "α": 2.5, "I": 3.0, "μ": 0.25}
SCOPE = {name: symbol(name) for name in POINT}


def values_of(texts):
    graphs = [Expression(text, "It").build(SCOPE) for text in texts]
    return np.ravel(evaluate(graphs, {SCOPE[name]: value for name, value in POINT.items()}, 1))


def random_expression(rng, depth):
    """Text that is also Python, with few brackets so that precedence matters."""
    if not depth:
        return rng.choice([*POINT, "pi", "2", "3", "0.5", ".25", "1.5e-1", "4."])
    a, b, c = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            *(f"{a} {sign} {b}" for sign in ("+", "-", "*", "/", "^", "**")),
            f"-{a}",
            f"({a} - {b})",
            f"{rng.choice(['exp', 'log', 'sqrt', 'sin', 'cos', 'tan', 'tanh', 'abs', 'atan', 'erf'])}({a})",
            f"{rng.choice(['min', 'max'])}({a}, {b}, {c})",
            f"({a} if {b} {rng.choice(['<', '>='])} 1.2345 else {c})",
            f"({a} < 0.987 {rng.choice(['and', 'or'])} not {b} > 1.2345)",
        ]
    )


def plain_value(text, nudge=0.0):
    names = {name.replace("lambda", "lam"): value * (1 + nudge) for name, value in POINT.items()}
    source = (
        text.replace("^", "**").replace("lambda", "lam").replace("2 **", "2. **").replace("3 **", "3. **")
    )
    try:
        value = eval(source, vars(math) | {"abs": math.fabs} | names)
    except (ArithmeticError, ValueError, TypeError):
        return None
    return float(value) if not isinstance(value, complex) and math.isfinite(value) else None


def test_random_expressions_compile_to_their_plain_values():
    rng = random.Random(1)
    cases = {}
    while len(cases) < 400:
        text = random_expression(rng, 4)
        value, nudged = plain_value(text), plain_value(text, 1e-13)
        # Where the last bits of the input decide the value, no two evaluations need agree.
        if value is not None and nudged is not None and math.isclose(value, nudged, rel_tol=1e-10):
            cases[text] = value
    readable = {text: value for text, value in cases.items() if is_within_limits(text)}
    assert len(readable) > 390
    np.testing.assert_allclose(values_of(readable), list(readable.values()), rtol=1e-11, atol=1e-300)


def is_within_limits(text):
    try:
        Expression(text, "It").build(SCOPE)
    except InputError as error:
        assert "exponent" in str(error) or "constant part" in str(error)
        return False
    return True


PASTED = {
    "α × x − N1": 2.5 * 0.7 - 1.9,
    "α·x – N1÷I": 2.5 * 0.7 - 1.9 / 3,
    "−x² + N1³": -(0.7**2) + 1.9**3,
    "1.5×10⁻³ ⋅ x⁻¹": 1.5e-3 / 0.7,
    "(x + 1)¹²": 1.7**12,
    "N₁ * 𝑥": 1.9 * 0.7,
    "\N{MICRO SIGN} * π": 0.25 * math.pi,
    "√(x)\u00a0+\u200b ln(I)": math.sqrt(0.7) + math.log(3),
    "1 if x ≤ 0.7 and I ≠ 2 else 0": 1,
    "x +\n  007": 7.7,
    "2^3^2": 512,
    "mod(lambda, 1) + lambda % 1 + sign(lambda)": 0.2,
    "0 < x < 0.5": 0,
}


def test_pasted_notation():
    np.testing.assert_allclose(values_of(PASTED), list(PASTED.values()), rtol=1e-14)


def test_arithmetic_keeps_the_order_written():
    assert list(values_of(["x + 1e17 - 1e17", "x + (1e17 - 1e17)"])) == [0, 0.7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"),
        ("α x", r"write α\*x"),
        ("2(x + 1)", r"write 2\*\("),
        ("(x)(I)", r"write \)\*\("),
        ("α(1 - x)", r"write α\*\(\.\.\.\)"),
        ("αx", r"write α\*x"),
        ("αx(1 - x)", r"write α\*x\*\("),
        ("lamda", "Did you mean 'lambda'"),
        ("epx(x)", "Did you mean 'exp'"),
        ("e^x", r"write exp\("),
        ("sin x", r"Write sin\(x\)"),
        ("sin²(x)", "no operator"),
        ("0,5 * x", "decimals with a point"),
        ("x * [1 - x]", "round brackets"),
        ("x # first\n + I", "comments"),
        ("x' = x", "right-hand side"),
        ("np.exp(x)", "without a prefix"),
        ("(x", "never closes"),
        ("x)", "never opened"),
        ("x +", "operands"),
        (" ", "empty"),
        ("exp(x, x)", "It takes 1"),
        ("x + 1/0", "no finite"),
        ("1e999", "too large"),
        ("9**9**9**9", "exponent"),
        ("99^99^99", "exponent"),
        ("10^400", "no finite"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "limit of 100", id="brackets"),
        pytest.param("-" * 40_000 + "x", "1000 operations", id="signs"),
        pytest.param("x^" * 20_000 + "x", "1000 operations", id="powers"),
        pytest.param("x+" * 20_000 + "x", "1000 operations", id="terms"),
        pytest.param("x if x else " * 4000 + "x", "1000 operations", id="conditions"),
        pytest.param("x+" * 10**6 + "x", "50,000 characters", id="length"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message) as caught:
        Expression(text, "The equation for x").build(SCOPE)
    assert str(caught.value).startswith("The equation for x")
    assert len(str(caught.value)) < 400


def test_the_limits_themselves_are_allowed():
    texts = ["+".join(["I"] * 1000), "abs(" * 100 + "x" + ")" * 100]
    assert list(values_of(texts)) == [3000, 0.7]


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').mkdir('ran')",
        "open('ran', 'w')",
        "x.real",
        "(lambda: 1)()",
        "eval(x)",
        "(y := 1)",
        "exp(*x)",
    ],
)
def test_code_is_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        Expression(text, "It").build(SCOPE)
    assert not list(tmp_path.iterdir())


def test_a_branch_that_a_constant_rules_out_may_be_undefined():
    guarded = {
        "1/0 if 0 > 0 else x": 0.7,
        "x if abs(0) < 1e-9 else x^(1/0)": 0.7,
        "1/0 if x > 0 and not 0 == 0 else 2": 2,
        "0 != 0 and x > 1/0": 0,
        "(x > 0/0 or 2 > 1) + (3 if 1 else 4 if 1/0 else 5)": 4,
    }
    assert list(values_of(guarded)) == list(guarded.values())
    for text in ("1/0 if 0 >= 0 else x", "1/0 if x > 0 else x", "1 if 1/0 > 2 else 0", "1/0 < 0 and x"):
        with pytest.raises(InputError, match="no finite"):
            values_of([text])


def test_mod_has_the_bits_of_pythons():
    rng, a, b = np.random.default_rng(0), symbol("a"), symbol("b")
    divisors = rng.integers(-300, 300, 4000) / 100 + 0.005
    # Most are within a rounding of a multiple, where a / b may round up to a whole number.
    dividends = np.round(rng.integers(-1000, 1000, 4000) * divisors, 3) + (np.arange(4000) % 4 == 0) / 7
    remainder = Expression("mod(a, b)", "It").build({"a": a, "b": b})
    np.testing.assert_array_equal(
        evaluate([remainder], {a: dividends, b: divisors}, 4000)[0], dividends % divisors
    )
    assert list(values_of(["11 % 1.1"])) == [11 % 1.1]
