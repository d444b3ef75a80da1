"""Random damage to a valid file gives a result or an `InputError`, and nothing else."""

import io
import random

import pandas as pd
import pytest

import sweep
from sweep.model.loading import builtin_files
from sweep.spec import read_spec

SPEC = """analyses = ["fate", "equilibria"]
[model]
kind = "flow"
nonnegative = true
forcing_period = "2*pi/w"
equations = { x = "x*(r - x²) + f", y = "max(x, y) if x > 1 else −y" }
definitions = { f = "sin(w*t)^2" }
parameters = { r = 1, w = 2.5 }
labels = { "x+y" = "E1" }
[values]
r = { start = 1, stop = 4, num = 10, log = true }
w = [1, 2.5]
y = "r / 2"
[solver]
t_max = 40
"""
ODE = """# A model
par a=1.5, b=-2 c=3e-2
!d=a*b
f(u,v)=u^2/(1+v)
z=f(x,y)-heav(t-1)
x'=if(x>1&y<2)then(z)else(-x)\\
 +mod(d,a)
dy/dt=c*exp(-X)
init x=1
y(0)=.5
@ meth=rk4,t0=1
done
"""
TABLE = 'Sets\n\n;site;a;b\n1;"x;y";1,5;−2\n2;Zürich;1.234,5;3e-2\n3;z;4;5%\n'
PIECES = [
    *"()[]{}=,;.\"'\\#@!^*-/<&\n\r\t \0é²−tx019",
    "\x1b",
    "\x1c",
    "1e999",
    "nan",
    "true",
    "if",
    "[]",
    "{}",
    '""',
    "9" * 400,
]


def workbook():
    file = io.BytesIO()
    pd.DataFrame({"site": ["x", "y"], "a": [1.5, 2]}).to_excel(file)
    return file.getvalue()


def damaged(rng, data):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        stop = start + rng.choice([0, 0, 1, 1, 3, 20, len(data)])
        source = rng.randrange(len(data) + 1)
        piece = rng.choice(PIECES).encode()
        new = rng.choice([b"", piece, piece, piece, rng.randbytes(1), data[source : source + 12]])
        if rng.random() < 0.3:  # in place, so that an archive keeps its offsets
            stop = start + len(new)
        data = data[:start] + new + data[stop:]
    return data


FILES = {
    "spec.toml": (read_spec, SPEC.encode()),
    "model.toml": (sweep.load_model, builtin_files()["hastings_powell"].read_bytes()),
    "model.ode": (sweep.load_model, ODE.encode()),
    "utf16.ode": (sweep.load_model, ODE.encode("utf-16")),
    "table.csv": (sweep.read_table, TABLE.encode()),
    "table.xlsx": (sweep.read_table, workbook()),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FILES)
def test_damage(tmp_path, name, trials=1000):
    read, data = FILES[name]
    path, rng, refused = tmp_path / name, random.Random(name), 0
    path.write_bytes(data)
    assert read(path)
    for _ in range(trials):
        path.write_bytes(damaged(rng, data))
        try:
            read(path)
        except sweep.InputError as error:
            refused += 1
            assert str(error).startswith(str(path))
            assert str(error).isprintable()
    assert 0 < refused < trials
