"""The side of a run that lives in a `dask.distributed` worker."""

import pickle
import threading
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.declaration import Results
from sweep.runner.task import Job

_RUNS_KEPT = 64
_lock = threading.Lock()


def run_chunks(run: str, job: bytes, chunks: bytes) -> dict[int, Results]:
    with _lock:
        shared, flag = _unpacked(job), _cancel_flag(run)
    return {index: own for index, own in shared.run(pickle.loads(chunks), flag).items() if own}


def cancel(run: str) -> None:
    with _lock:
        _cancel_flag(run)[0] = 1


@lru_cache(maxsize=_RUNS_KEPT)
def _unpacked(job: bytes) -> Job:
    unpacked: Job = pickle.loads(job)
    return unpacked


@lru_cache(maxsize=_RUNS_KEPT)
def _cancel_flag(run: str) -> NDArray[np.uint8]:
    return np.zeros(1, np.uint8)
