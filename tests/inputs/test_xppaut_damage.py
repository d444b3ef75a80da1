"""Damaged and outsized .ode files and expressions give a model or an `InputError`, and nothing else."""

import os
import random
import re
import subprocess
import sys

import pytest

import sweep
from sweep import InputError
from sweep.model.expressions import Expression
from sweep_kernels.symbolic.graph import symbol

ODE = """par a=1.5, s=0; n=2 g.K=3 # b=1
!d=a*n
wiener w[1..2]
table f % 5 -1 1 a*t^2
table g g.tab
special k=conv(even,2,1,f,u1)
h(v,q)=if(v>q)then(erfc(v))else(besselj(1,q))
z=sum(0,n-1)of(shift(u1,i')*g(i'))
%[1..2]
u[j]'=h(u[j],z)+k([j-1])+s*w[j]+f(y)*g(t)
%
dy/dt=mod(d,g.K)+normal(0,s)
p'=sin(p)
u[1..2](0)=a*[j]
y(0)=.5
global 1 (y-1)*heav(t-2) {y=0;u1=u1+y}
global 0 t-3 {y=1}
aux total=z+f(p)
@ fold=p,tor_per=6.2831853,t0=1
done
"""
TABLE = "s5\n0\n2\n1\n5\n2\n-7\n3\n"
EXPRESSION = "max(x, -y^2, 1e-3) % 2 if not x > 1 and y != 0 else besseli(2, x) / lgamma(y + 1) - √(x²)"
PIECES = [
    *"()[]{}=,;.'\\#@!%^*-/<&\n\t é²0jt",
    *(
        "..",
        "[j]",
        "[1..3]",
        "(0)",
        "i'",
        "1e308",
        "1e999",
        "-1",
        "999999999",
        "sum",
        "shift",
        "if",
        "not",
        "or",
    ),
    *("\npar ", "\ninit ", "\naux ", "\nglobal 0 ", "\ntable ", "\n#include ", "\noption ", "\x1c", "ran(1)"),
]


def mutated(rng, text):
    """Word by word, so that much of the damage gets past the first checks."""
    words = re.findall(r"\w+|.", text, re.DOTALL)
    for _ in range(rng.randint(1, 2)):
        place = rng.randrange(len(words))
        alike = [word for word in words if word.isalnum() == words[place].isalnum()]
        new = rng.choice(["", rng.choice(PIECES), rng.choice(alike), rng.choice(alike)])
        words[place : place + rng.choice([0, 1, 1, 1, 4])] = [new]
    return "".join(words)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "text", "trials"), [("m.ode", ODE, 250), ("g.tab", TABLE, 40)], ids=["ode", "table"]
)
def test_mutated_files(tmp_path, name, text, trials):
    (tmp_path / "m.ode").write_text(ODE)
    (tmp_path / "g.tab").write_text(TABLE)
    assert len(sweep.load_model(tmp_path / "m.ode").events) == 2
    rng, refused = random.Random(trials), 0
    for _ in range(trials):
        (tmp_path / name).write_text(mutated(rng, text), encoding="utf-8")
        try:
            sweep.load_model(tmp_path / "m.ode")
        except InputError as error:
            refused += 1
            assert re.search(r"m\.ode: (line \d+|The file has no equations)", str(error))
            assert str(error).isprintable()
    assert 0 < refused < trials


def test_mutated_expressions(trials=1500):
    scope, rng, refused = {name: symbol(name) for name in "xy"}, random.Random(0), 0
    assert Expression(EXPRESSION, "It").build(scope).op == "where"
    for _ in range(trials):
        try:
            Expression(mutated(rng, EXPRESSION), "It").build(scope)
        except InputError as error:
            refused += 1
            assert str(error).startswith("It, ")
    assert 0 < refused < trials


OUTSIZED = [
    "u[1..999999999]'=0",
    "x'=0\ninit x[1..999999999]=1",
    "%[1..999999999]\n%",
    "x'=0\nz[1..5000]=" + "x+" * 5000 + "x",
    "x'=sum(1,1e15)of(x)",
    "x'=" + "sum(1,999)of(" * 4 + "x" + ")" * 4,
    "x'=f60(x)\nf0(u)=u\n" + "".join(f"f{i + 1}(u)=f{i}(f{i}(u))\n" for i in range(60)),
    "x'=f3000(x)\nf0(u)=u\n" + "".join(f"f{i + 1}(u)=f{i}(u)\n" for i in range(3000)),
    "x'=k(0)\ntable w % 999999999 0 1 t\nspecial k=mmult(999999999,1,w,x)",
    "#include m.ode",
]
CAPPED = """
import resource, sys, psutil, sweep
from sweep.model import xppaut
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28,) * 2)
for path in sys.argv[1:]:
    try:
        sweep.load_model(path)
    except sweep.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_outsized_files_are_refused_under_a_cap_on_memory(tmp_path):
    paths = [tmp_path / str(k) / "m.ode" for k in range(len(OUTSIZED))]
    for path, text in zip(paths, OUTSIZED, strict=True):
        path.parent.mkdir()
        path.write_text(text)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=120)
    assert len(re.findall(r"m\.ode: line \d+.*(limit|too deeply)", done.stdout)) == len(paths), done


@pytest.mark.parametrize("line", ["table f {}", "#include {}"])
@pytest.mark.parametrize("name", ["../f.tab", "..\\f.tab", "{}/f.tab", "C:\\f.tab", "link.tab", "up/f.tab"])
def test_no_path_leaves_the_folder(tmp_path, line, name):
    (folder := tmp_path / "model").mkdir()
    (tmp_path / "f.tab").write_text(TABLE)
    (folder / "link.tab").symlink_to(tmp_path / "f.tab")
    (folder / "up").symlink_to(tmp_path)
    (folder / "m.ode").write_text("x'=0\n" + line.format(name.format(tmp_path)))
    with pytest.raises(InputError, match=r"line 2: .*leaves the model's folder"):
        sweep.load_model(folder / "m.ode")


def test_a_table_may_be_in_a_subfolder_but_is_no_pipe(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "f.tab").write_text(TABLE)
    (tmp_path / "m.ode").write_text("x'=f(1)\ntable f data/f.tab")
    assert sweep.load_model(tmp_path / "m.ode").equations == {"x": "2"}
    (tmp_path / "data" / "f.tab").unlink()
    os.mkfifo(tmp_path / "data" / "f.tab")
    with pytest.raises(InputError, match="no ordinary file"):
        sweep.load_model(tmp_path / "m.ode")
