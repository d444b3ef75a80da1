"""A small sweep from the command line, beside merely importing the libraries."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sweep
from suite.release import release_folder
from suite.timing import Contender, Effort, Row, race

SPEC = """
model = "logistic"
analyses = ["{analysis}"]
values.r = {{ start = 2.5, stop = 3.4, num = 1000 }}
solver.t_max = 1000
"""


def _python(*arguments: object, **environment: str) -> None:
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def _sweep(folder: Path, analysis: str, cached: bool, **environment: str) -> Contender:
    spec, store = folder / f"{analysis}.toml", folder / f"{analysis}.zarr"
    spec.write_text(SPEC.format(analysis=analysis))

    def run() -> None:
        cache = {} if cached else {"SWEEP_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        _python("-P", "-m", "sweep", "run", spec, "-o", store, "--overwrite", **cache, **environment)

    contender, ds = Contender(run, 1), sweep.open(store)
    settled = ds["final" if analysis == "fate" else "endpoint"].sel(r=slice(None, 2.9))
    np.testing.assert_allclose(settled[:, 0], 1 - 1 / settled.r)
    return contender


def measure(effort: Effort) -> Iterator[Row]:
    imports = Contender(lambda: _python("-c", "import numba, xarray, zarr, dask"), 1)
    cases = (("fate", True), ("fate", False), ("endpoint", False))
    for analysis, cached in effort.choices(cases):
        with tempfile.TemporaryDirectory() as folder:
            ours = _sweep(Path(folder), analysis, cached)
            race([ours, imports], effort if cached else Effort(tiny=True))
        workload = f"small {analysis} sweep, {'cached' if cached else 'nothing cached'}"
        yield Row(workload, "importing the libraries", ours.best, imports.best)
        if (analysis, cached) == ("fate", False):
            with tempfile.TemporaryDirectory() as folder, release_folder() as release:
                theirs = release and _sweep(Path(folder), analysis, cached, PYTHONPATH=str(release))
                race([theirs] if theirs else [], Effort(tiny=True))
            yield Row(workload, "the last release", ours.best, theirs and theirs.best)
