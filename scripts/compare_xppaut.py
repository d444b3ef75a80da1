"""Compare sweep's trajectory with XPPAUT's for every .ode file in a folder.

    python scripts/compare_xppaut.py [FOLDER_OR_FILE ...]

Needs `xppaut`. By default it reads the examples of Debian's package. Both programs take the same RK4 steps
(or iterate the same map), from the file's start and from a shifted one, since many files start at rest.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import sweep

EXAMPLES = Path("/usr/share/doc/xppaut")
STEPS, ITERATIONS = 1000, 30
STEP_SIZES = (1e-2, 1e-3, 1e-4, 1e-5)
# Relative to each state's largest size. XPPAUT keeps its output in single precision, which is 6e-8.
TOLERANCE = 1e-6


def run_xppaut(text: str, additions: str) -> np.ndarray:
    """XPPAUT's rows of time and states for the file `text`, with `additions` as its last lines."""
    body = re.split(r"(?im)^\s*d(?:one)?\s*$", text)[0]
    # `only` would hide states, and in batch mode XPPAUT runs each named `set` in place of the defaults.
    body = re.sub(r"(?im)^(only|set)\s(.*\\\n)*.*$", "", body)
    with tempfile.TemporaryDirectory() as folder:
        options = "@ nout=1,njmp=1,trans=0,bound=1e30,maxstor=100000"
        Path(folder, "model.ode").write_text(f"{body}\n{options}\n{additions}\ndone\n", encoding="latin-1")
        command = ["xppaut", "model.ode", "-silent"]
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
        output = Path(folder, "output.dat")
        return np.loadtxt(output, ndmin=2) if output.exists() and output.stat().st_size else np.empty((0, 1))


def kind_in_xppaut(text: str) -> str:
    """Given a small step, only a map still advances by 1."""
    times = run_xppaut(text, "@ dt=0.001,total=2")[:, 0]
    return "unreadable" if len(times) < 2 else "map" if times[1] - times[0] > 0.5 else "flow"


def difference(model: sweep.Model, text: str, start: dict[str, float]) -> float:
    """The largest relative difference between the trajectories. An empty `start` is the file's own."""
    lines = "".join(f"init {name}={value!r}\n" for name, value in start.items())
    if model.kind == "map":
        attempts = [(f"@ total={ITERATIONS}", {"t_max": ITERATIONS, "points": ITERATIONS + 1})]
    else:
        attempts = [
            (f"@ meth=runge,dt={dt},total={STEPS * dt}", {"t_max": STEPS * dt, "dt": dt, "points": STEPS + 1})
            for dt in STEP_SIZES
        ]
    for options, settings in attempts:
        theirs = run_xppaut(text, lines + options)[: settings["points"], 1 : len(model.states) + 1]
        # A stiff model blows up in XPPAUT at a large step, and gets a smaller one.
        if len(theirs) == settings["points"] and np.isfinite(theirs).all():
            ours = sweep.simulate(model, start, progress=False, **settings).trajectory.values
            return float(np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs).max(axis=0), 1e-30)))
    return np.nan


def compare(path: Path) -> tuple[str, str]:
    """The verdict, and the cause or the difference."""
    try:
        model = sweep.load_model(path)
    except sweep.InputError as error:
        message = str(error).removeprefix(f"{path}: ")
        feature = re.search(r"uses (.*?) \(.*which sweep does not", message)
        return "refused", feature[1] if feature else re.sub(r"^line \d+: |\. .*", "", message)
    text = path.read_text(encoding="latin-1")
    if (kind := kind_in_xppaut(text)) != model.kind:
        return "disagree", f"a {model.kind} here, but {kind} in XPPAUT"
    shifted = {name: x + 0.05 + 0.01 * (i % 7) for i, (name, x) in enumerate(model.initial.items())}
    worst = np.max([difference(model, text, start) for start in ({}, shifted)])
    return "agree" if worst <= TOLERANCE else "disagree", f"{worst:.1e}"


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("places", nargs="*", type=Path, default=[EXAMPLES])
    places = parser.parse_args(argv).places
    files = [
        file for place in places for file in ([place] if place.is_file() else sorted(place.rglob("*.ode")))
    ]
    if not shutil.which("xppaut") or not files:
        parser.error("This needs xppaut and some .ode files. On Debian: apt install xppaut")
    results = []
    for file in files:
        results.append(compare(file))
        print(f"{file.parent.name + '/' + file.name:28} {results[-1][0]:9} {results[-1][1]}", flush=True)
    print("\nCauses of refusal:")
    for cause, count in Counter(detail for verdict, detail in results if verdict == "refused").most_common():
        print(f"{count:4} {cause}")
    counts = Counter(verdict for verdict, _ in results)
    print(f"\n{len(files)} files:", ", ".join(f"{counts[v]} {v}" for v in ("agree", "refused", "disagree")))
    return int(counts["disagree"] > 0)


if __name__ == "__main__":
    sys.exit(main())
