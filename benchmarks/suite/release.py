"""The last release, from the repository's history, in a process of its own on the same core."""

import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sweep
from suite.timing import Contender
from sweep.model.definition import fields_of

COMMIT = "52f47a2"
# It sends its answer once, and afterwards only says that it is done.
_SERVER = """
import pickle, sys, sweep
fields, values, analysis, result, solver = pickle.load(sys.stdin.buffer)
model, first = sweep.Model(**fields), True
while sys.stdin.buffer.read(1):
    ds = sweep.run(model, values, analyses=[analysis], threads=1, progress=False, **solver)
    pickle.dump(ds[result].values if first else None, sys.stdout.buffer)
    sys.stdout.flush()
    first = False
"""


@contextmanager
def release_folder() -> Iterator[Path | None]:
    """With its two packages side by side, or None if the history is not at hand."""
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", COMMIT, "sweep", "kernels"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        Path(folder, "kernels", "sweep_kernels").rename(Path(folder, "sweep_kernels"))
        yield Path(folder)


@contextmanager
def released(
    model: sweep.Model, values: Any, sets: int, analysis: str = "endpoint", **solver: float
) -> Iterator[list[Contender]]:
    """Its main result of that analysis. There is no contender without the history."""
    with release_folder() as folder:
        if folder is None:
            yield []
            return
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", _SERVER], cwd=folder, **pipes) as server:
            result = {"fate": "regime", "equilibria": "stability"}.get(analysis, analysis)
            pickle.dump((fields_of(model), values, analysis, result, solver), server.stdin)

            def once() -> Any:
                server.stdin.write(b".")
                server.stdin.flush()
                return pickle.load(server.stdout)

            yield [Contender(once, sets)]
