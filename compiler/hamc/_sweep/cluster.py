"""Runs work on a Dask cluster, and watches the cluster while it waits.

Dask's own executor leaves its futures open for ever when the scheduler dies, and says nothing
when there is no worker. So the work goes to its client, whose state can be asked for.
"""

from __future__ import annotations

import asyncio
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from .._base.errors import ComputationError, warn

# All in seconds.
_POLL = 0.005  # between looks at a future, which is local
_LOOK_EVERY = 1.0  # between questions to the scheduler
_NOTE_AFTER = 3.0  # of silence from the scheduler
_ANSWER_WITHIN = 60.0
_WORKER_WITHIN = 3600.0  # workers may be in a batch system's queue


class Cluster:
    def __init__(self, client: Any, options: Mapping[str, Any]) -> None:
        self._client = client
        self._options = {**options, "pure": False}

    @classmethod
    def behind(cls, executor: Any) -> Cluster | None:
        """The cluster of a Dask client or of its `get_executor()`. None for any other executor."""
        if "distributed" not in sys.modules:
            return None
        from distributed import Client
        from distributed.cfexecutor import ClientExecutor

        if isinstance(executor, ClientExecutor):
            return cls(executor._client, executor._kwargs)
        return cls(executor, {}) if isinstance(executor, Client) else None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._worded_errors():
            return self._client.submit(function, *arguments, **self._options)

    def result(self, future: Any) -> Any:
        looked, empty_since = time.monotonic(), None
        with self._worded_errors():
            while True:
                if future.done():
                    with suppress(TimeoutError):  # its worker may have been lost since
                        return future.result(timeout=_ANSWER_WITHIN)
                if (now := time.monotonic()) - looked < _LOOK_EVERY:
                    time.sleep(_POLL)
                    continue
                looked = now
                if self._has_workers():
                    empty_since = None
                elif empty_since is None:
                    empty_since = now
                    warn(
                        "the Dask scheduler has no workers. "
                        f"Waiting up to {_WORKER_WITHIN / 60:g} minutes for one."
                    )
                elif now - empty_since > _WORKER_WITHIN:
                    raise ComputationError("no worker joined the Dask scheduler. Start one.")

    def abandon(self, future: Any) -> None:
        future.release()  # unlike `cancel`, this does not wait for the scheduler

    def _has_workers(self) -> bool:
        self._require_connection()
        try:
            return bool(self._client.nthreads(callback_timeout=_NOTE_AFTER))
        except TimeoutError:
            self._require_connection()
            warn(f"the Dask scheduler is silent. Waiting up to {_ANSWER_WITHIN:g} s for it.")
            return bool(self._client.nthreads(callback_timeout=_ANSWER_WITHIN))

    def _require_connection(self) -> None:
        if self._client.status != "running":
            raise _lost()

    @contextmanager
    def _worded_errors(self) -> Iterator[None]:
        from distributed import KilledWorker

        self._require_connection()
        try:
            yield
        except (KilledWorker, ImportError) as error:
            raise ComputationError(f"the workers failed: {error}. Each needs hamc.") from error
        except OSError as error:
            raise _lost() from error
        except (Exception, asyncio.CancelledError) as error:
            self._require_connection()  # a client that is closing raises all sorts
            if isinstance(error, asyncio.CancelledError):
                raise CancelledError(str(error)) from error
            raise


def _lost() -> ComputationError:
    return ComputationError(
        "lost the connection to the Dask scheduler. Check that it runs, and sweep again."
    )
