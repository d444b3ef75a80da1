"""Progress within a chunk, from a cluster's workers to the client, as Dask's events."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import get_worker
from distributed.client import ClosedClientError

from sweep.runner.task import Reporter


@contextmanager
def relayed(client: Any, report: Reporter) -> Iterator[Reporter]:
    """What a worker calls, to have `report` called here. It is for the run to say that a client is closed."""
    topic = f"sweep-{uuid.uuid4().hex}"
    with suppress(ClosedClientError):
        client.subscribe_topic(topic, lambda event: report(*event[1]))
    try:
        yield partial(_send, topic)
    finally:
        with suppress(ClosedClientError):
            client.unsubscribe_topic(topic)


def _send(topic: str, index: int, sets: int) -> None:
    get_worker().log_event(topic, (index, sets))
