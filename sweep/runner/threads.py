"""Chunks on this process's threads, through Dask's threaded scheduler."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.declaration import Results
from sweep.plan import Plan
from sweep.runner.task import Job
from sweep.space.blocks import Block, Earlier

Receiver = Callable[[int, Results], None]

# Threads idle at the end of each graph, so a graph is long; but not the whole sweep, which may be vast.
_TASKS_PER_THREAD, _MOST_TASKS = 512, 8192
_SPARE_THREADS = 2
GRACE_SECONDS = 2.0
# A Ctrl-C that comes just as a thread begins to wait is seen only when it wakes.
_WAKING_SECONDS = 0.2


def usable_cores() -> int:
    """The cores that affinity and cgroup limits leave to this process."""
    from dask.system import cpu_count

    return int(cpu_count())


def _batches(plan: Plan, group: list[int], cancel: NDArray[np.uint8]) -> Iterator[dict[int, Block]]:
    """Sets that are copied do not count towards a batch, or the few that are not would each pay for one."""
    blocks, waiting = dict[int, Block](), 0
    for index in itertools.takewhile(lambda _: not cancel[0], group):
        block = plan.block(plan.chunking.region(index))
        missing = math.prod(block.shape)
        if block.earlier:
            earlier = block.earlier()
            block = replace(block, earlier=partial(Earlier, *earlier))
            missing -= min(
                int(earlier.held[name].sum()) if name in earlier.held else 0 for name in plan.analyses
            )
        if blocks and waiting + missing > plan.batch_sets:
            yield blocks
            blocks, waiting = {}, 0
        blocks[index], waiting = block, waiting + missing
    yield from [blocks] * bool(blocks)


def run_on_threads(job: Job, plan: Plan, indices: Iterator[int], receive: Receiver, threads: int) -> None:
    """`receive` is called from the threads, once for each finished chunk."""
    from dask.threaded import get

    cancel = np.zeros(1, np.uint8)
    # Always the same threads, since the memory that one has computed in stays with it.
    cores = ThreadPoolExecutor(threads, "sweep-core")

    most_sets = plan.sets_in_memory if plan.earlier and plan.batch_sets > 1 else plan.batch_sets
    most_chunks = max(1, most_sets // math.prod(job.chunking.chunks))

    def work(group: list[int]) -> None:
        for blocks in _batches(plan, group, cancel):
            for index, pieces in job.run(blocks, cancel, cores).items():
                receive(index, pieces)

    # Only `threads` of them compute at once. The spare ones use the cores while others wait on the disk.
    pool = ThreadPoolExecutor(
        threads if job.files is None else threads + _SPARE_THREADS + threads // 4, "sweep"
    )
    scheduler = ThreadPoolExecutor(1, "sweep-scheduler")
    try:
        while batch := list(itertools.islice(indices, min(_TASKS_PER_THREAD * threads, _MOST_TASKS))):
            # Every thread has as many groups, and each group has its share of a slow region.
            groups = min(threads * math.ceil(len(batch) / (most_chunks * threads)), len(batch))
            graph: dict[Any, Any] = {("chunks", k): (partial(work, batch[k::groups]),) for k in range(groups)}
            running = scheduler.submit(get, graph, list(graph), pool=pool, chunksize=1)
            while not wait([running], _WAKING_SECONDS).done:
                pass
            running.result()
    finally:
        cancel[0] = 1
        # A write in progress gets time to end. A compilation cannot be stopped, but it leads to no write.
        closing = threading.Thread(target=_shut_down, args=(pool, cores, scheduler), daemon=True)
        with suppress(RuntimeError):  # There may be no room for another thread.
            closing.start()
            closing.join(GRACE_SECONDS)


def _shut_down(*pools: ThreadPoolExecutor) -> None:
    for pool in pools:
        pool.shutdown(cancel_futures=True)
