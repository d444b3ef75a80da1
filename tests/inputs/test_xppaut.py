"""The expected values of formulas here are those that XPPAUT 6.11b prints."""

import random
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep import InputError
from sweep.model.definition import system_of
from sweep_kernels.compiler.evaluate import evaluate

SCRIPT = Path(__file__).parents[2] / "scripts" / "compare_xppaut.py"
needs_xppaut = pytest.mark.skipif(not shutil.which("xppaut"), reason="xppaut is not installed")

PREDATION = """# Predation, in every notation
PARAM Growth=1.5, K=10 half=2
n eff=0.25
!capacity=2*k
dPrey/DT = growth*PREY*(1-prey/Capacity) \\
    - eaten
hunter' = EFF*eaten - if(hunter>1)then(.3)else(.2)*hunter*heav(t-1)
eaten=sat(prey,half)*hunter
sat(k,h)=k/(h+same(k))
same(u)=u
i prey=4
HUNTER(0)=2
aux total=prey+hunter
bdry prey-prey'
set rich {k=20}
" A note
@ xp=prey, total=100, meth=cvode, t0=2
d
anything at all
"""


def load(tmp_path, text):
    (tmp_path / "m.ode").write_text(text, encoding="utf-8")
    return sweep.load_model(tmp_path / "m.ode")


def right_side(model):
    system = system_of(model)
    numbers = [*model.initial.values(), *model.parameters.values(), 0.0]
    inputs = dict(zip((*system.states, *system.parameters, system.time), numbers, strict=True))
    return np.ravel(evaluate(system.equations, inputs, 1))


def as_map(formulas):
    return "par a=2,b=-0.7,c=1.3\nf(a,u)=a-u*c\n" + "".join(
        f"x{i}(t+1)={f}\n" for i, f in enumerate(formulas)
    )


def test_every_notation(tmp_path):
    model = load(tmp_path, PREDATION)
    assert (model.kind, model.initial) == ("flow", {"Prey": 4, "hunter": 2})
    assert model.parameters == {"Growth": 1.5, "K": 10, "half": 2, "eff": 0.25}
    np.testing.assert_allclose(right_side(model), [1.5 * 4 * 0.8 - 4 / 3, 1 / 3 - 0.6])


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x'=x", "flow"),
        pytest.param(
            "x'=x\n@ meth=disc\n@ meth=heun", "map", marks=pytest.mark.filterwarnings("ignore:.*heun")
        ),
        ("x(t+1)=x", "map"),
        ("x'=x\n@ total=5, METHOD=Discrete", "map"),
        ("x'=x\n@ meth=disc\n@ meth=euler", "flow"),
        ("x(t+1)=x\n@ meth=euler", "map"),
    ],
)
def test_kind(tmp_path, text, kind):
    assert load(tmp_path, text).kind == kind


ORDER = {
    "2^3^2": 64,
    "2**3**2": 64,
    "-a^2": -4,
    "8/a/a": 2,
    "1|0&0": 1,
    "0|1+1": 2,
    "not(0)*3": 3,
    "if(1)then(2)else(3)^2": 4,
    "if(a>1&a<3)then(1)else(0)": 1,
    "heav(a-2)": 1,
    "mod(-1,3)": 2,
    "mod(5,-3)": 2,
    "mod(-5,-3)": -5,
    "flr(-1.5)": -2,
    "1-f(3,1-1)": -2,
}


@pytest.mark.filterwarnings("error")
def test_order_of_operations(tmp_path):
    assert list(right_side(load(tmp_path, as_map(ORDER)))) == list(ORDER.values())


@pytest.mark.parametrize(("formula", "value"), [("3*a>5", 0), ("3>a*5", 5), ("-a<0", 0), ("1+a<2", 1)])
def test_comparisons_bind_first_with_a_warning(tmp_path, formula, value):
    with pytest.warns(UserWarning, match="line 3: XPPAUT compares before"):
        assert right_side(load(tmp_path, as_map([formula]))) == [value]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=delay(x,2)", "delay"),
        ("y'=w\nwiener w", "noise"),
        ("y'=normal(0,1)", "noise"),
        ("markov z 2", "noise"),
        ("global 1 x-1 x=0", "event cannot be read"),
        ("global 1 x-1 {z=0}", "no state or parameter"),
        ("global 1 x-1 {x=zz}", "unknown name 'zz'"),
        ("global 1 x-1 {x=1/0}", "no finite"),
        ("global 0 x-1 {x=0}", "sign 0"),
        ("global 1 x-1 {x=0}\n@ meth=discrete", "event in a map"),
        ("table w w.tab", "no such file"),
        ('table w "../w.tab"', "leaves the model's folder"),
        ("vector u=vector(x,1,z,z)", r"a vector of variables \(vector\)"),
        ("volt y=x", "integral"),
        ("table w % 1 0 1 t", "two or more"),
        ("table w % 5 0 1", "incomplete"),
        ("table w % 5 0 1 t*x", "uses x, which is no parameter"),
        ("table w % 5 0 1 tt", "unknown name 'tt'"),
        ("table w % 5 0 1 ran(1)\ny'=w(x)", "noise"),
        ("table w % 5 0 1 a\npar a=1\nglobal 1 x-1 {a=2}", "an event sets"),
        ("special k=conv(even,5,1,x,x)", "needs a table"),
        ("special k=conv(even,5,1,w,x)\ntable w % 2 0 1 t\ny'=k(0)", "more than the 2 entries"),
        ("special k=gill(0,x)", "noise"),
        ("u[1..5]'=-u[2*j]", "misread the subscript"),
        ("u[1..n]'=1", "misread the subscript"),
        ("u[1..5]'=-u[j", "not closed"),
        ("y'=2*[x+1]", "round brackets"),
        ("y'=u[j]", "no array"),
        ("x[1..n](0)=1", "start of an array"),
        ("%[1..5]", "not closed"),
        ("x[1..1](0)=y\nx1'=0\ny=2", "no value yet"),
        ("y'=sum(0,x)of(i')", "change during the run"),
        ("y'=sum(0,2)of(sum(0,2)of(1)*i')", "inner sum"),
        ("y'=shift(x,-2)", "nothing is declared"),
        ("f(u)=u*zz", "unknown name 'zz'"),
        ("y'=x/0+1/0", "no finite"),
        ("0=x+y", "algebraic"),
        ("y(t)=int{exp(-t)#x}", "integral"),
        ("export {x} {y}", "compiled code"),
        ("#include other.ode", "no such file"),
        ("@ fold=x", "does not repeat"),
        ("@ meth=dormand", "Unknown method"),
        ("par a=0,5", "decimal point"),
        ("par X=1", "already declared on line 1"),
        ("par T=1", "time"),
        ("init z=1", "no equation"),
        ("!a=2*x", "Remove the !"),
        ("y'=2x", r"write 2\*x"),
        ("y'=xx", "unknown name 'xx'"),
        ("y'=2*not(x)", "misread"),
        ("y'=-not(x)", "misread"),
        ("y'=if(x)then(1)", "incomplete"),
        ("y'=max(1,2,3)", "takes 2"),
        ("y''=x", "cannot be read"),
        ("it's prose", "cannot be read"),
        pytest.param("y'=" + "(" * 5000 + "x" + ")" * 5000, "limit", id="brackets"),
        pytest.param("y'=" + "-" * 5000 + "x", "nested", id="signs"),
    ],
)
def test_refusals_name_the_cause_and_the_line(tmp_path, line, message):
    with pytest.raises(InputError, match=rf"m\.ode: line 3: .*{message}"):
        load(tmp_path, f"x'=-x\n\n{line}\ndone")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x'=f(x)\nf(u)=g(u)\ng(u)=f(u)", "functions are circular"),
        ("x'=a\na=b\nb=a", "definitions are circular"),
        ("x'=f60(x)\nf0(u)=u*u\n" + "".join(f"f{i + 1}(u)=f{i}(f{i}(u))\n" for i in range(60)), "limit"),
        ("x'=9^(9^9)", "equation for x.*exponent"),
        ("par a=1", "no equations"),
    ],
    ids=["functions", "intermediates", "doubling", "exponent", "empty"],
)
def test_faults_of_the_whole_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def random_formula(rng, depth):
    """Always finite, and with unary signs only where XPPAUT allows them."""
    if not depth:
        return rng.choice(["a", "B", "c", "3", ".37", "1.5e-1", "PI"])
    a, b, c = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            *(f"{a}{sign}{b}" for sign in ("+", "-", "*", "&", "|", "<", ">=", "==")),
            *(f"{a}{tail}" for tail in ("^2", "**3^2", "/c*b", "/(2+cos(a))*c")),
            f"(-{a})",
            f"({a}-{b})",
            f"(not({a})*{b})",
            f"{rng.choice(['sin', 'tanh', 'heav', 'abs', 'sign', 'flr', 'atan'])}({a})",
            f"{rng.choice(['min', 'max', 'f'])}({a},{b})",
            f"mod({a},{rng.choice(['1.777', 'b*1.0123'])})",
            f"if({a})then({b})else({c})",
        ]
    )


@needs_xppaut
@pytest.mark.filterwarnings("ignore:.*XPPAUT compares")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:m has .* more lines like those")
def test_random_formulas_agree_with_xppaut_itself(tmp_path, seed):
    rng = random.Random(seed)
    text = as_map([random_formula(rng, 3) for _ in range(150)])
    theirs = runpy.run_path(str(SCRIPT))["run_xppaut"](text, "@ total=1")[1, 1:]
    np.testing.assert_allclose(right_side(load(tmp_path, text)), theirs, rtol=1e-6, atol=1e-30)


@needs_xppaut
def test_the_comparison_script(tmp_path, capsys):
    (tmp_path / "flow.ode").write_text(PREDATION)
    (tmp_path / "noise.ode").write_text("x'=w\nwiener w\n")
    # XPPAUT gives an intermediate that is used before its line the value of the step before.
    (tmp_path / "stale.ode").write_text("x(t+1)=b\nb=c+1\nc=x+5\n")
    assert runpy.run_path(str(SCRIPT))["main"]([str(tmp_path)]) == 1
    assert "3 files: 1 agree, 1 refused, 1 disagree" in capsys.readouterr().out


@needs_xppaut
@pytest.mark.parametrize(
    "text",
    ["x'=a*heav(t-1)-x+heav(x-.5)\npar a=1\n", "x'=a-x\nglobal 1 x-.9 {x=0}\npar a=1\n"],
    ids=["switch", "event"],
)
def test_the_comparison_passes_a_switch_but_no_slight_misreading(tmp_path, monkeypatch, text):
    compare, misread = (
        runpy.run_path(str(SCRIPT))["compare"],
        load(tmp_path, text.replace("a=1", "a=1.00001")),
    )
    (tmp_path / "m.ode").write_text(text)
    assert compare(tmp_path / "m.ode")[0] == "agree"
    monkeypatch.setattr(sweep, "load_model", lambda _: misread)
    assert compare(tmp_path / "m.ode")[0] == "disagree"
