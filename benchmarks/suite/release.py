"""The last release, from the repository's history, in a process of its own on the same core."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from suite.timing import Contender

COMMIT = "bfa365c"
# It sends its answer once, and afterwards only says that it is done.
_SERVER = """
import pickle, sys, sweep
name, values, solver = pickle.load(sys.stdin.buffer)
model, first = sweep.load_model(name), True
while sys.stdin.buffer.read(1):
    ds = sweep.run(model, values, analyses=["endpoint"], threads=1, progress=False, **solver)
    pickle.dump(ds.endpoint.values if first else None, sys.stdout.buffer)
    sys.stdout.flush()
    first = False
"""


@contextmanager
def released(model: str, values: Any, sets: int, **solver: float) -> Iterator[list[Contender]]:
    """Its `endpoint` on a built-in model, or nothing if the history is not at hand."""
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", COMMIT, "sweep", "kernels"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        yield []
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        environment = os.environ | {"PYTHONPATH": os.path.join(folder, "kernels")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            [sys.executable, "-c", _SERVER], cwd=folder, env=environment, **pipes
        ) as server:
            pickle.dump((model, values, solver), server.stdin)

            def once() -> Any:
                server.stdin.write(b".")
                server.stdin.flush()
                return pickle.load(server.stdout)

            yield [Contender(once, sets)]
