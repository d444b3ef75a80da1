"""Whether a cluster can run our tasks. With another Python, unpickling one would kill a worker."""

import sys
from collections.abc import Callable, Collection
from typing import Any

from sweep.store.failures import RunError
from sweep.version import __version__

ANSWER_SECONDS = 60
# Workers that are slower than this are asked again, without any that have fallen silent.
_WORKER_SECONDS = 5


def check_scheduler(client: Any) -> None:
    _check_python("The scheduler", client.sync(client.scheduler.versions, callback_timeout=ANSWER_SECONDS))


def check_workers(client: Any, addresses: Collection[str]) -> None:
    """Raises `TimeoutError` if one is slow. One that is out of reach fails its first task."""
    asked = {"workers": list(addresses), "on_error": "ignore", "callback_timeout": _WORKER_SECONDS}
    # Dask's own question is plain data, which any Python can read.
    for address, versions in client.sync(client.scheduler.broadcast, msg={"op": "versions"}, **asked).items():
        _check_python(f"The worker {address}", versions)
    for complaint in filter(None, client.run(package_check(), **asked).values()):
        raise RunError(complaint)


def _check_python(who: str, versions: dict[str, Any]) -> None:
    theirs, ours = ".".join(versions["packages"]["python"].split(".")[:2]), "{}.{}".format(*sys.version_info)
    if theirs != ours:
        raise RunError(
            f"{who} has Python {theirs}, but this process has Python {ours}, so it cannot run the tasks. "
            "Start it from the same environment."
        )


def package_check(version: str = __version__) -> Callable[[], str]:
    """A closure travels by value, so it can say what is wrong even where the package is absent."""

    def complaint() -> str:
        import importlib
        import socket

        try:
            found = getattr(importlib.import_module("sweep"), "__version__", "unknown")
        except ImportError as error:
            found = f"none ({error})"
        return (found != version) * (
            f"A worker on {socket.gethostname()} has sweep version {found}, but this process has "
            f"{version}. Install ecosweep=={version} for every worker."
        )

    return complaint
