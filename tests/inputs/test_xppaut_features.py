"""Untidy lines, arrays, tables, events and noise. Each expected value is also checked with XPPAUT itself."""

import math
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import InputError
from sweep.model.defaults import default_numbers
from sweep.model.definition import system_of
from sweep.model.printing import as_toml
from sweep_kernels.compiler.evaluate import evaluate

SCRIPT = Path(__file__).parents[2] / "scripts" / "compare_xppaut.py"
needs_xppaut = pytest.mark.skipif(not shutil.which("xppaut"), reason="xppaut is not installed")


def load(tmp_path, text, warning=None):
    """Also checks that its TOML is the same model."""
    (tmp_path / "m.ode").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True, action="always") as warned:
        model = sweep.load_model(tmp_path / "m.ode")
    assert [warning in str(own.message) for own in warned] == ([True] if warning else [])
    (tmp_path / "m.toml").write_text(as_toml(model), encoding="utf-8")
    assert sweep.load_model(tmp_path / "m.toml") == model
    return model


def start_and_rates(model):
    system, numbers = system_of(model), default_numbers(model) | {"t": 0.0}
    inputs = {leaf: numbers[leaf.data] for leaf in (*system.states, *system.parameters, system.time)}
    return [numbers[name] for name in model.states], np.ravel(evaluate(system.equations, inputs, 1))


def in_xppaut(tmp_path, text, options):
    return runpy.run_path(str(SCRIPT))["run_xppaut"](text, options, tmp_path)[:, 1:]


def check_with_xppaut(tmp_path, text, start, rates):
    """As a map, its first iterate is the right-hand side."""
    if shutil.which("xppaut"):
        rows = in_xppaut(tmp_path, text, "@ meth=discrete,total=1")[:2, : len(start)]
        np.testing.assert_allclose(rows, [start, rates], rtol=1e-6, atol=1e-6)


# The text, the start, the right-hand side there, and any warning.
READINGS = [
    ("par b=0\nx(0)=b\nx'=1", [0], [1], "whatever the parameters"),
    ("par b=2\nx(0)=b\nx'=1", [0], [1], "is read as 0"),
    ("par b=3\nx(0)=2*b\nx'=1", [2], [1], "is read as 2"),
    ("x(0)=sin(t)\nx'=1", [0], [1], "is read as 0"),
    ("x(0)=-2;\nx'=1", [-2], [1], "is read as -2"),
    ("par a=2; b=3;\nx'=a*b", [0], [6], None),
    ("par x(0)=3\nx'=1", [0], [1], "write init x=3"),
    ("par a=1/4\nx'=a", [0], [1], "'1/4' is read as 1"),
    ("par a=2mV\ninit x=3;\nx'=a", [3], [2], "'2mV' is read as 2"),
    ("par a=2\ninit x=a\nx'=a", [0], [2], "'a' is read as 0"),
    ("par a=2 % in mS/cm2\nx'=a", [0], [2], None),
    ("par a=2 (mV) or so\nx'=a", [0], [2], "is no name"),
    ("par a=2 # b=3\nx'=a+b", [0], [5], "no comment here"),
    ("params: a=2\nx'=a", [0], [2], None),
    ("par Ca2+=2\nx'=3*ca2++1", [0], [7], "called Ca2_"),
    ("par or=2\nx'=or", [0], [2], "called or_"),
    ("par conductances=2\nx'=conductanc", [0], [2], None),
    ("dx/dz=1e -1+(2 > = 1)", [0], [1.1], None),
    ("x'=1\n-----", [0], [1], "skips a line"),
    ("x'=1\ndata follow\ny'=2", [0], [1], "for done"),
    ("x'=1\nModel (from a paper)", [0], [1], "skips a line"),
    ("x'=1\nRef [Smith 2000]", [0], [1], "skips a line"),
    ("par a=2 % [mV]\nx'=a", [0], [2], None),
    ("#include the slow current\nx'=1", [0], [1], "taken for a comment"),
    ("z=1\nx'=z+\\ # leak\n2", [0], [3], None),
    ("x'=1\n@ meth=heun", [0], [1], "no method 'heun'"),
    ("x'=1\n@meth = euler, t0=0 # or gear", [0], [1], None),
    ("x'=5-not(0)*2+not(3)", [0], [3], None),
    ("x'=erfc(.5)+lgamma(4)", [0], [math.erfc(0.5) + math.log(6)], None),
    ("par n=1.7\nx'=besselj(n,2)+bessely(0,2)", [0], [0.57672481 + 0.51037567], None),
    ("x[1..3]'=[j]+[j*2]*[j-1]\ninit x[2...3]=[j+1]", [0, 3, 4], [1, 6, 15], None),
    ("x[2..1]'=[j-3]^2", [0, 0], [-1, -4], None),
    ("%[1..2]\nu[j]'=v[j]+1\n# note\nv[j]'=[j]\nv[j](0)=[j]\n%", [0, 1, 0, 2], [2, 1, 3, 2], None),
    ("par a=3\nx[1..2](0)=a*[j]\ninit x1=7\nx[1..2]'=0", [3, 6], [0, 0], None),
    ("x[1..2]'=0\ninit x[1..2](0)=3", [0, 0], [0, 0], "skips this line"),
    ("x[1..2]'=0\ny[1..2]'=0\ninit x[1..2]=1,y[1..2]=2", [1, 0, 2, 2], [0] * 4, "last range"),
    ("par a[1..3]=[j]\nx'=sum(0,2)of(shift(a1,i')^2)*2+1", [0], [29], None),
    ("f(k)=k*i'+shift(x,k)\nx'=sum(1.7,2.7)of(f(i'))\ny=10\nz=100", [0], [115], None),
    ("x'=sum(1,2)of(i'*sum(1,3)of(i'))+sum(3,1)of(5)", [0], [18], None),
    ("x'=sum(1,1500)of(x+i')\ninit x=1", [1], [1500 + 1500 * 1501 / 2], None),
    ("x[0..1]'=if([j]>0)then(shift(x0,[j]-1)/[j])else(5)\ninit x0=2", [2, 0], [5, 2], None),
    (
        "par a=1\ntable f % 3 0 2 t^2+a\nx'=f(.5)\ny'=f(y)\nz'=f(z)\ninit y=-2,z=3",
        [0, -2, 3],
        [1.5, -1, 8],
        None,
    ),
    ("wiener w\npar D=0,tau=2\nn=w/3\nx'=1+x*sqrt(2*D/tau)*n", [0], [1], None),
    ("par s=0,on=0\nx'=normal(2,s)+if(on)then(ran(1))else(1)", [0], [3], None),
    ("x'=1\nwiener w\nz=w\naux y=z", [0], [1], None),
]


@pytest.mark.parametrize(("text", "start", "rates", "warning"), READINGS, ids=range(len(READINGS)))
def test_readings(tmp_path, text, start, rates, warning):
    found = start_and_rates(load(tmp_path, text, warning))
    np.testing.assert_allclose(found, [start, rates], rtol=1e-8)
    check_with_xppaut(tmp_path, text, start, rates)


def test_a_value_that_xppaut_misses_is_kept_with_a_warning(tmp_path):
    assert load(tmp_path, "par a= 2\nx'=a", "after a space").parameters == {"a": 2}
    assert load(tmp_path, "x(0) = -2\nx'=1", "starts it at 0").initial == {"x": -2}


@pytest.mark.parametrize(
    ("text", "ours", "theirs", "warning"),
    [
        ("x'=1\nx (0)=3", (3, 1), (0, 1), "space before"),
        ("x'=1\ninit\tx=3", (3, 1), (0, 1), "for the tabs"),
        ("x[1..1]'=1\nx[1..1](0)=3 # mV", (3, 1), (0, 1), "its own line"),
        ("par a=2 # was 0.5\nx'=a+0.5", (0, 2.5), (0, 2), "line 1: XPPAUT knows no comment"),
        ("x'=a\n# \\alpha\ninit x=3\npar a=1", (3, 1), (0, 1), "line 3: XPPAUT loses"),
        ("x'=t\n@t0=3", (0, 3), (0, 0), "skips 't0=3'"),
        ("x'=t\n  @ t0=3", (0, 3), (0, 0), "skips 't0=3'"),
        ("x'=t\n@ t0 = 3", (0, 3), (0, 0), "skips 't0=3'"),
        ("x'=t\n@ xp=t # t0=3", (0, 0), (0, 3), "obeys 't0=3'"),
        ("x(t+1)=a\na=b\nb=2", (0, 2), (0, 0), "a uses b"),
    ],
)
def test_what_xppaut_misreads_is_read_as_written_with_a_warning(tmp_path, text, ours, theirs, warning):
    np.testing.assert_array_equal(np.ravel(start_and_rates(load(tmp_path, text, warning))), ours)
    check_with_xppaut(tmp_path, text, [theirs[0]], [theirs[1]])


def test_a_step_backwards_in_time_has_a_warning(tmp_path):
    assert load(tmp_path, "x'=1\n@ dt=-0.1", "backwards").equations == {"x": "1"}


def test_an_intermediate_above_its_source_has_a_warning(tmp_path):
    model = load(tmp_path, "x'=a\nc=k\nk=2\na=f(1)\nb=x+c\nf(u)=u*b", "line 4: a uses b")
    assert start_and_rates(model)[1] == [2]


def test_included_files(tmp_path):
    (tmp_path / "rates.inc").write_text("par a=2\nz=a*3\n#done\nz=1\n")
    assert start_and_rates(load(tmp_path, "#include rates.inc\nx'=z"))[1] == [6]
    (tmp_path / "rates.inc").write_text("\nz=zz\n")
    with pytest.raises(InputError, match=r"line 2 of 'rates.inc'.*unknown name"):
        sweep.load_model(tmp_path / "m.ode")


@pytest.mark.parametrize("style", ["", "i", "s"])
def test_tables_from_files(tmp_path, style):
    values = np.random.default_rng(0).normal(size=151)
    (tmp_path / "f.tab").write_text(f"{style}151\n-1\n2\n" + "\n".join(map(str, values)) + "\n")
    points = np.array([-1.5, -1.005, -0.995, 0.123, 1.234, 1.995, 2.005, 3])
    text = "table f f.tab\n" + "".join(f"y{k}'=f({x})\n" for k, x in enumerate(points))
    start, rates = start_and_rates(load(tmp_path, text))
    check_with_xppaut(tmp_path, text, start, rates)
    if not style:
        np.testing.assert_allclose(rates[2:6], np.interp(points[2:6], np.linspace(-1, 2, 151), values))
    system = system_of(load(tmp_path, "table f f.tab\nx'=f(x)"))
    np.testing.assert_allclose(
        evaluate(system.equations, {system.states[0]: points}, 8)[0], rates, rtol=1e-10
    )


NETWORK = "u[0..3]'=0\ninit u0=1,u1=10,u2=100,u3=1000\ntable w % 17 0 16 t+1\ntable c % 8 0 7 mod(t*3,4)\n"


@pytest.mark.parametrize(
    ("special", "first"),
    [
        ("conv(even,4,2,w,u0)", 100 + 20 + 3 + 40 + 500),
        ("conv(0,4,2,w,u0)", 3 + 40 + 500),
        ("conv(periodic,4,2,w,u0)", 100 + 2000 + 3 + 40 + 500),
        ("sparse(4,2,w,c,u0)", 1 + 2000),
        ("mmult(4,4,w,u0)", 4321),
        ("fftcon(periodic,4,w,u0)", 3 + 10 + 500 + 4000),
        ("fftcon(0,4,w,u0)", 5 + 40 + 300 + 2000),
    ],
)
def test_special_arrays(tmp_path, special, first):
    start, rates = start_and_rates(load(tmp_path, text := f"{NETWORK}special k={special}\ny[0..4]'=k([j])"))
    assert rates[4] == first
    check_with_xppaut(tmp_path, text, start, rates)


@pytest.mark.parametrize("plain", ["conv(even,4,2,w,u0)", "sparse(4,2,w,c,u0)", "mmult(4,4,w,u0)"])
def test_special_arrays_with_a_function(tmp_path, plain):
    """XPPAUT 6.11b crashes on these, so they are held to the plain ones."""
    lines = f"f(a,b)=a/b\nspecial k={plain}\nspecial g=f{plain[:-1]},u0,f)\ny[0..3]'=g([j])*u[j]/k([j])"
    np.testing.assert_allclose(start_and_rates(load(tmp_path, NETWORK + lines))[1][4:], 1)


def test_tables_and_the_starts_of_arrays_follow_a_sweep(tmp_path):
    model = load(tmp_path, "par a=1\ntable f % 3 0 2 a*t^2\nx[1..1]'=f(t)\nx[1..1](0)=a+[j]")
    ds = sweep.run(model, {"a": [1, 2]}, analyses=["endpoint"], t_max=3, progress=False)
    np.testing.assert_allclose(ds.endpoint.values[:, 0], [a + 1 + a * (0.5 + 2.5 + 5.5) for a in (1, 2)])


EVENTS = """par a=0,b=0
v'=1
n'=0
seen'=0
stale'=0
area'=a
lag'=b
first'=0
down'=0
gated'=0
z=n+10
global 1 v-1.01 {v=0; n=n+1; seen=n; stale=z}
global 1 {t-2.51} {a=2; b=a}
global 0 t {first=first+7}
global -1 sin(t) {down=down+1}
global 1 (v-.5)*heav(t-1.7)*heav(3.2-t) {gated=gated+1}
"""


def test_events(tmp_path):
    model, expected = load(tmp_path, EVENTS, "twice"), [0.96, 4, 4, 13, 2 * 2.49, 0, 14, 1, 1]
    assert model.states[-2:] == ("a", "b")
    ds = sweep.simulate(model, t_max=5, points=2, progress=False)
    np.testing.assert_allclose(ds.trajectory.values[-1], [*expected, 2, 0], atol=1e-8)
    if shutil.which("xppaut"):
        theirs = in_xppaut(tmp_path, EVENTS, f"@ dt={5 / 1013},total=5")[1013]
        np.testing.assert_allclose(theirs, expected, atol=1e-5)


# Each condition, with how often it fires while x goes from 0 to 5, and flag from 0 to 1 and back.
COUNTS = {
    "1 (x-3)*heav(2-t)/2": 0,
    "1 (x-1)*heav(2-t)/2": 1,
    "1 -heav(2-t)*(3-x)": 0,
    "-1 -heav(2-t)*(x-1)": 1,
    "1 if(t<2)then(x-3)else(0)": 0,
    "1 if(t<2)then(0)else(x-3)": 1,
    "1 flag>0.5": 1,
    "-1 heav(flag-0.5)": 1,
}
TWINS = """x'=1
gap'=0
was'=0
flag'=0
par last=0
z=flag+7
global 1 x-1.1 {last=t; flag=1}
global 1 {X - 1.1} {gap=t-last; was=z+flag}
global 1 x-4.1 {flag=0}
"""


def test_events_that_are_gated_set_off_by_others_or_fire_together(tmp_path):
    text = TWINS + "".join(f"n{k}'=0\nglobal {own} {{n{k}=n{k}+1}}\n" for k, own in enumerate(COUNTS))
    expected = [5, 1.1, 8, 0, *COUNTS.values()]
    ds = sweep.simulate(load(tmp_path, text), t_max=5, points=2, progress=False)
    np.testing.assert_allclose(ds.trajectory.values[-1], [*expected, 1.1], atol=1e-8)
    if shutil.which("xppaut"):
        np.testing.assert_allclose(
            in_xppaut(tmp_path, text, f"@ dt={5 / 1013},total=5")[1013], expected, atol=1e-5
        )


@pytest.mark.parametrize(
    ("line", "timings", "warning"),
    [
        ("global 0 t-a {x=1}", [{"at": "-(0 - a)"}], "only if a step ends"),
        ("global 0 {5-t} {x=1}", [{"at": 5}], "only if a step ends"),
        ("global 0 t-5 {x=1}\n@ t0=2", [{"at": 3}], "only if a step ends"),
        ("global 0 mod(t,a) {x=1}", [{"every": "a", "first": 0}], "only if a step ends"),
        ("global 0 y-1 {x=1}", [{"at": 0}] * 2, "only at the start"),
        ("global 1 t {x=1}", [], "never fires"),
        ("global 1 y>1 {x=1}", [], "never fires"),
        ("global 2 y-1 {x=1}", [], "never fires"),
        ("global 0 t {x=1}\n@ t0=1", [], "before the start"),
        ("global 1 y>1 {x=1}\nglobal 1 t-1 {y=2}", [{"when": "t - 1 >= 0"}], "makes it jump"),
        ("global 1 x-2 {y=1}\nglobal 1 y {x=2}", [{"when": "x - 2 >= 0"}, {"when": "y >= 0"}], "as in n-1.5"),
        ("global 1 y-1 {x=1;no_interp=1}", [{"when": "y - 1 >= 0"}], None),
        ("global 1 y-1 {arret=1}", [], "goes on"),
    ],
)
def test_events_that_xppaut_may_miss(tmp_path, line, timings, warning):
    events = load(tmp_path, f"par a=3\nx'=0\ny'=1\n{line}", warning).events
    assert [{key: own[key] for key in own if key != "set"} for own in events] == timings


def test_a_folded_state_is_an_angle(tmp_path):
    assert load(tmp_path, "x'=1+sin(x-Y)\nY'=2\n@ fold=x,fold=y,tor_per=6.28").angles == {
        "x": math.tau,
        "Y": math.tau,
    }
    assert load(tmp_path, "x'=2+sin(2*pi*x)\n@ fold=x,tor_per=1").angles == {"x": 1}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"D": [0, 1]}, "noise"),
        ({"D": 0.1}, "noise"),
        ({"D": [0, 1], "tau": "1 + D"}, "noise"),
        ({"D": xr.DataArray([0.0, 1.0], dims="set", attrs={"label": True})}, "noise"),
        ({"n": 3}, "range of a sum"),
    ],
)
def test_a_value_that_is_built_in_cannot_be_given(tmp_path, values, cause):
    model = load(tmp_path, "wiener w\npar D=0,tau=2,n=2\n!s=sqrt(D/tau)\nx'=s*w-x/tau+sum(1,n)of(i')")
    assert model.parameters == {"tau": 2}
    with pytest.raises(InputError, match=f"cannot be set or swept.*{cause}"):
        sweep.run(model, values, progress=False)


def test_a_negative_subscript_under_a_power_is_refused(tmp_path):
    (path := tmp_path / "m.ode").write_text("x[0..2]'=1-[j-2]^2")
    with pytest.raises(sweep.InputError, match=r"line 1: \[j-2\] is -2"):
        sweep.load_model(path)


def test_a_files_name_may_be_in_quotes(tmp_path):
    (tmp_path / "my f.tab").write_text("2\n0\n1\n3\n5\n")
    (tmp_path / "more.inc").write_text("init x=0.25\n")
    model = load(tmp_path, 'table f "my f.tab"\n#include "more.inc"\nx\'=f(x)\n')
    assert start_and_rates(model)[1] == [3.5]


def test_mod_is_the_exact_remainder(tmp_path):
    text = "par p=0.3\nx(t+1)=x+(mod(t,1.1)<0.05)\ny(t+1)=y+(mod(t,p)==0)\nz(t+1)=z+(mod(-t,p)<0.05)\n"
    t = np.arange(200)
    expected = [sum(np.fmod(t, 1.1) < 0.05), sum(np.fmod(t, 0.3) == 0), sum(-t % 0.3 < 0.05)]
    ds = sweep.run(load(tmp_path, text), analyses=["endpoint"], t_max=200, progress=False)
    assert list(ds.endpoint.values) == expected == [1, 1, 1]
    if shutil.which("xppaut"):
        assert list(in_xppaut(tmp_path, text, "@ total=200")[200]) == expected


# At y = -1.
OF_NAN = {
    "max(y^2.5,3)": 3,
    "min(2*root,3)": 3,
    "max(y^p,-3)": -1,
    "max(y^(p/2),-3)": -3,
    "heav(sqrt(y)-1)": 1,
    "heav(-1-f(y))": 1,
    "heav(acos(2*y)-9)": 1,
    "heav(sqrt(sqrt(y)-1)-9)": 1,
    "heav(max(5,root)-9)": 1,
    "heav(max(root,5)-9)": 0,
    "heav(if(y>0)then(root)else(-1))": 0,
    "heav(if(y<0)then(root)else(-1))": 1,
    "sign(log10(y))": 0,
    "(root<1)+2*(root>=1)+4*(root==root)+8*(root!=1)": 8,
    "if(root)then(1)else(2)+4*(not(root))+8*(root&1)": 9,
}


def test_what_xppaut_makes_of_a_nan(tmp_path):
    text = "par p=3\nroot=sqrt(y)\nf(u)=ln(u)\ny'=y\ninit y=-1\n"
    text += "".join(f"x{k}'={formula}\n" for k, formula in enumerate(OF_NAN))
    start, rates = start_and_rates(load(tmp_path, text))
    assert list(rates) == [-1, *OF_NAN.values()]
    check_with_xppaut(tmp_path, text, start, rates)


def test_a_flow_leaves_and_enters_the_domain_of_a_function(tmp_path):
    text = "par r=1\ny'=r\na'=max(y^2.5,0)\nb'=heav(sqrt(y)-0.5)\nc'=(ln(y)<(-1))\nglobal 1 sqrt(y)-2 {a=0}\n"
    ds = sweep.run(
        load(tmp_path, text), {"r": [-1, 1], "y": "-r"}, analyses=["endpoint"], t_max=2, progress=False
    )
    np.testing.assert_allclose(ds.endpoint[:, 1:], [[2 / 7, 1.75, 1 / math.e]] * 2, rtol=1e-7)
