"""Compare sweep's trajectory with XPPAUT's for every .ode file in a folder.

    python scripts/compare_xppaut.py [FOLDER_OR_FILE ...]

Needs `xppaut`. By default it reads the examples of Debian's package. Both programs take the same RK4 steps
(or iterate the same map), from the file's start and from a shifted one, since many files start at rest.

At a switch they part: sweep ends a step there, and XPPAUT steps across. So a model with switches has its
equations stepped across too, and is held to the same tolerance. XPPAUT places an event by interpolation, so
for a model with events its steps are made finer.
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import sweep
from sweep.model.defaults import default_numbers
from sweep.model.definition import system_of
from sweep.model.xppaut.statements import read_statements
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.symbolic.switches import switching_parts

EXAMPLES = Path("/usr/share/doc/xppaut")
STEPS, ITERATIONS = 1000, 30
# Not round, so that no step ends on a switch, where rounding would pick the side.
STEP_SIZES = (1.0137e-2, 1.0137e-3, 1.0137e-4, 1.0137e-5)
# Into how many parts a step is cut, in turn, for a model with events.
REFINEMENTS = (32, 256, 2048)
# Relative to each state's largest size. XPPAUT keeps its output in single precision, which is 6e-8.
TOLERANCE = 1e-6
# The most that XPPAUT's own error at a jump can excuse, after the last refinement.
MOST_EXCUSED = 1e-4
SECONDS_A_RUN = 120


def run_xppaut(text: str, additions: str, folder: Path | None = None) -> np.ndarray:
    """XPPAUT's rows of time and states for the file `text`, with `additions` as its last lines.

    It can read the files in `folder`.
    """
    body = re.sub(r"\\[ \t]+\n", "\\\\\n", text)
    body = re.split(r"(?im)(?<!\\\n)^[ \t]*d[^\s=/'(]*(?:[ \t]+(?![ \t]*[=('/]).*)?$", body)[0]
    # `only` would hide states, and in batch mode XPPAUT runs each named `set` in place of the defaults.
    body = re.sub(r"(?im)^[ \t]*(only|set)\s(.*\\\n)*.*$", "", body)
    # It makes a state of an equation behind a %, which would shift the columns.
    body = re.sub(r"(?m)^[ \t]*%(?![ \t]*\[).*$", "%", body)
    options = "@ nout=1,njmp=1,trans=0,bound=1e30,maxstor=100000,output=compared.dat"
    with tempfile.TemporaryDirectory() as scratch:
        for file in folder.iterdir() if folder else ():
            if file.name in body and not file.name.startswith("compared."):
                (shutil.copytree if file.is_dir() else shutil.copy)(file, Path(scratch, file.name))
        Path(scratch, "compared.ode").write_text(f"{body}\n{options}\n{additions}\ndone\n", "latin-1")
        with contextlib.suppress(subprocess.TimeoutExpired):
            command, silence = ["xppaut", "compared.ode", "-silent"], subprocess.DEVNULL
            subprocess.run(
                command, cwd=scratch, stdin=silence, stdout=silence, stderr=silence, timeout=SECONDS_A_RUN
            )
        output = Path(scratch, "compared.dat")
        return np.loadtxt(output, ndmin=2) if output.exists() and output.stat().st_size else np.empty((0, 1))


class Trial:
    """One model from one start. An empty `start` is the file's own."""

    def __init__(self, model: sweep.Model, path: Path, names: list[str], start: list[float]) -> None:
        """`names` are the states as the file has them. The model may have more, after those."""
        self.model, self.folder, self.count = model, path.parent, len(names)
        self.start = dict(zip(model.states, start, strict=False))
        self.text = path.read_text(encoding="latin-1")
        self.lines = "".join(f"init {name}={value!r}\n" for name, value in zip(names, start, strict=False))
        if start:
            # The start of an array would override those.
            self.text = re.sub(r"(?m)^.*\.\..*\]\(0\).*$", "", self.text)

    def difference(self) -> float:
        """The largest relative difference between the trajectories. NaN if XPPAUT gives none."""
        if self.model.kind == "map":
            theirs = self.theirs(f"@ total={ITERATIONS}", ITERATIONS)
            return np.nan if theirs is None else gaps(self.ours(ITERATIONS, ITERATIONS), theirs).max()
        # A stiff model blows up in XPPAUT at a large step, and gets a smaller one.
        for dt in STEP_SIZES:
            if (theirs := self.their_steps(dt)) is not None:
                return self.of_flow(dt, theirs)
        return np.nan

    def of_flow(self, dt: float, theirs: np.ndarray) -> float:
        system = system_of(self.model)
        if system.events:
            return self.refined(dt, theirs)
        found = gaps(self.ours(STEPS * dt, STEPS, dt=dt), theirs).max()
        if found > TOLERANCE and switching_parts(system.equations, (*system.states, system.time)):
            return gaps(self.stepped_across(dt), theirs).max()
        return found

    def refined(self, dt: float, theirs: np.ndarray) -> float:
        """At a jump, XPPAUT's error only falls in proportion to its step. What is left of it is excused."""
        ours = self.ours(STEPS * dt, STEPS, rtol=1e-12)
        for parts in REFINEMENTS:
            coarser, finer = theirs, self.their_steps(dt, parts)
            if finer is None:
                return np.nan
            if (found := gaps(ours, theirs := finer)).max() <= TOLERANCE:
                return found.max()
        is_excused = found <= np.minimum(gaps(coarser, theirs), MOST_EXCUSED)
        return np.where(is_excused, np.minimum(found, TOLERANCE), found).max()

    def their_steps(self, dt: float, parts: int = 1) -> np.ndarray | None:
        options = f"@ meth=runge,dt={dt / parts!r},total={STEPS * dt!r},nout={parts},njmp={parts}"
        return self.theirs(options, STEPS)

    def theirs(self, options: str, steps: int) -> np.ndarray | None:
        rows = run_xppaut(self.text, self.lines + options, self.folder)[: steps + 1, 1 : self.count + 1]
        return rows if len(rows) == steps + 1 and np.isfinite(rows).all() else None

    def ours(self, t_max: float, steps: int, **settings: float) -> np.ndarray:
        ds = sweep.simulate(self.model, self.start, progress=False, t_max=t_max, points=steps + 1, **settings)
        return ds.trajectory.values[:, : self.count]

    def stepped_across(self, dt: float) -> np.ndarray:
        """Plain RK4 on the model's equations."""
        system, values = system_of(self.model), default_numbers(self.model) | self.start
        formulas = Formulas(system.equations, (system.time, *system.states, *system.parameters))
        parameters = [values[name] for name in self.model.parameters]

        def rate(t: float, x: np.ndarray) -> np.ndarray:
            return formulas(np.array([t, *x, *parameters])[:, None])[:, 0]

        rows = [np.array([values[name] for name in self.model.states])]
        for t in np.arange(STEPS) * dt:
            a = rate(t, x := rows[-1])
            b = rate(t + dt / 2, x + dt / 2 * a)
            c = rate(t + dt / 2, x + dt / 2 * b)
            rows.append(x + dt / 6 * (a + 2 * b + 2 * c + rate(t + dt, x + dt * c)))
        return np.array(rows)[:, : self.count]


def gaps(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For each state, relative to its largest size. A NaN of ours is an infinite gap."""
    found = np.abs(ours - theirs).max(axis=0) / np.maximum(np.abs(theirs).max(axis=0), 1e-30)
    return np.where(np.isnan(found), np.inf, found)


def kind_in_xppaut(path: Path) -> str | None:
    """Given a small step, only a map still advances by 1."""
    times = run_xppaut(path.read_text(encoding="latin-1"), "@ dt=0.001,total=2", path.parent)[:, 0]
    return None if len(times) < 2 else "map" if times[1] - times[0] > 0.5 else "flow"


def compare(path: Path) -> tuple[str, str]:
    """The verdict, and the cause or the difference."""
    try:
        with warnings.catch_warnings(record=True, action="always") as warned:
            model = sweep.load_model(path)
    except sweep.InputError as error:
        message = str(error).removeprefix(f"{path}: ")
        feature = re.search(r"(?:uses|has) ([\w ]*?) \(.*which sweep does not", message)
        return "refused", feature[1] if feature else re.sub(r"^line \d+: |\. .*", "", message)
    ode = read_statements(path.read_text(encoding="latin-1"), path.parent)
    # They cut an address to 32 bits, and then crash or give wrong numbers, from one run to the next.
    if any(re.match(r"(?i)\s*f(con|spa|mmu)", own.formula) for own in ode.having("special").values()):
        return "unchecked", "fconv, fsparse and fmmult are broken in XPPAUT 6.11b"
    if (kind := kind_in_xppaut(path)) is None:
        return "unchecked", "XPPAUT cannot run it"
    if kind != model.kind:
        return "disagree", f"a {model.kind} here, but {kind} in XPPAUT"
    names, numbers = [own.name for own in ode.having("state").values()], default_numbers(model)
    shifted = [numbers[name] + 0.05 + 0.01 * (i % 7) for i, name in enumerate(model.states[: len(names)])]
    found = np.array([Trial(model, path, names, start).difference() for start in ([], shifted)])
    if not (found > TOLERANCE).any() and np.isnan(found).any():
        return "unchecked", "it blows up in XPPAUT"
    worst = np.nanmax(found)
    return "agree" if worst <= TOLERANCE else "disagree", f"{worst:.1e}" + ", with a warning" * bool(warned)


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
    verdicts = ["agree", "refused", "disagree"] + ["unchecked"] * ("unchecked" in counts)
    print(f"\n{len(files)} files:", ", ".join(f"{counts[own]} {own}" for own in verdicts))
    return int(counts["disagree"] > 0)


if __name__ == "__main__":
    sys.exit(main())
