"""Progress on stderr: a bar in a terminal, and an occasional plain line in a job's log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

_BAR_AFTER, _BAR_EVERY = 0.3, 0.2
_LINE_AFTER, _LINE_GROWTH, _LINE_AT_LEAST_EVERY = 5.0, 1.5, 300.0


class Meter:
    """Counts finished sets. The rate leaves out the wait for the first chunk, which includes compiling."""

    def __init__(self, total: int, done: int = 0, begun: Mapping[int, int] | None = None) -> None:
        """`done` is of whole chunks. `begun` has the sets that are done in each of some others."""
        self._reached = dict(begun or {})
        self.total, self.done = total, done + sum(self._reached.values())
        self._started = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._done_before = self.done
        self._lock = threading.Lock()

    def reach(self, chunk: int, sets: int) -> None:
        """So many of its sets are done. A report may come late, or twice."""
        with self._lock:
            if (more := sets - self._reached.get(chunk, 0)) > 0:
                self.done, self._reached[chunk] = self.done + more, sets
                self._first = self._first or (time.monotonic(), self.done)

    def text(self) -> str:
        counted = f"{self.done:,} of {self.total:,} sets ({100 * self.done // max(self.total, 1)}%)"
        if self._first is None:
            return f"{counted}, starting"
        since, before = self._first
        if time.monotonic() - since < since - self._started or self.done == before:
            since, before = self._started, self._done_before
        rate = (self.done - before) / max(time.monotonic() - since, 1e-6)
        shown = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        return f"{counted}, {shown} sets/s, {duration((self.total - self.done) / rate)} left"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def size_text(nbytes: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if nbytes >= length:
            return f"{nbytes / length:,.1f} {unit}"
    return f"{nbytes / 1e3:.1f} kB"


@contextmanager
def shown(meter: Meter, enabled: bool) -> Iterator[None]:
    if not enabled or sys.stderr is None:
        yield
        return
    ended = threading.Event()
    display = threading.Thread(
        target=_bar if sys.stderr.isatty() else _lines, args=(meter, ended.wait), daemon=True
    )
    display.start()
    try:
        yield
    finally:
        ended.set()
        display.join()


def _lines(meter: Meter, ends_within: Callable[[float], bool]) -> None:
    pause = _LINE_AFTER
    while not ends_within(pause):
        print(meter.text(), file=sys.stderr, flush=True)
        pause = min(pause * _LINE_GROWTH, _LINE_AT_LEAST_EVERY)


def _bar(meter: Meter, ends_within: Callable[[float], bool]) -> None:
    if ends_within(_BAR_AFTER):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(bar_width=None), TextColumn("{task.description}")
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(meter.text(), total=meter.total, completed=meter.done)
        while not ends_within(_BAR_EVERY):
            bar.update(task, description=meter.text(), completed=meter.done, refresh=True)
