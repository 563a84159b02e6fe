"""Run tasks on a Dask cluster. Dask is an optional extra, so it is imported only when it is used.

Tasks go straight to the client of joblib's backend, because `joblib.Parallel` waits for ever on a task that the
scheduler has given up, and leaves tasks running after Ctrl-C. Each worker has its own copy of the data, under
its own key and not as a dependency. Dask would drop the replicas of a single key between stages, and cancel
every task once the last was lost.
"""

import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from joblib import effective_n_jobs, parallel_config

from .workers import Finished, Function, Payload, Receiver, Task, Workers, perform

_MOST_ATTEMPTS = 20


@contextmanager
def connected(address: str, timeout: float = 10) -> Iterator[Any]:
    """A context in which searches run on the workers of the scheduler at `address`. Gives the client."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('Running on a cluster needs Dask: pip install "dask[distributed]"') from error
    advice = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError(f"The scheduler's address is empty. {advice}")
    try:
        client = Client(address, timeout=timeout)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answered at {address!r} in {timeout:g} s. {advice}") from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"Cannot connect to a Dask scheduler at {address!r}: {error}. {advice}") from error
    with client, parallel_config(backend="dask", n_jobs=-1, client=client, wait_for_workers_timeout=timeout):
        try:
            effective_n_jobs(-1)
        except TimeoutError as error:
            raise ValueError(
                f"The Dask scheduler at {address!r} has no workers. Start some with `dask worker {address}`."
            ) from error
        yield client


class _Delivery:
    """A value on the workers. Dask frees it when these futures go, also if this process is killed."""

    def __init__(self, client: Any, value: Any) -> None:
        self.client, self.payload = client, Payload.of(value)
        self.futures: dict[str, Any] = {}

    def keys(self) -> dict[str, str]:
        return {address: future.key for address, future in self.futures.items()}

    def send(self, address: str) -> None:
        key = f"brbvs-data-{uuid.uuid4().hex}"
        # The worker may just have died. If it has not, its tasks will ask again. Sent directly, the data could arrive
        # before the scheduler knew of them, and it would then have them dropped.
        with suppress(OSError):
            sent = self.client.scatter({key: self.payload}, workers=[address], direct=False, timeout=5)
            self.futures[address] = sent[key]

    def release(self) -> None:
        while self.futures:
            self.futures.popitem()[1].release()


class DaskWorkers(Workers):
    def __init__(self, data: Any, backend: Any) -> None:
        super().__init__(data, max(backend.effective_n_jobs(-1), 1))
        self._backend, self._client = backend, backend.client
        self._data_delivery = _Delivery(self._client, data)

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        from distributed import as_completed

        deliveries = (self._data_delivery, _Delivery(self._client, common))
        running: dict[Any, tuple[int, list[dict[str, str]]]] = {}
        arrivals, attempts = as_completed(loop=self._client.loop), Counter[int]()

        def submit(number: int) -> None:
            attempts[number] += 1
            if attempts[number] > _MOST_ATTEMPTS:
                raise RuntimeError("The Dask workers keep losing the data. Do they have the memory for X?")
            keys = [delivery.keys() for delivery in deliveries]
            options = self._backend.submit_kwargs | {"key": f"brbvs-task-{uuid.uuid4().hex}"}
            # Packed, or Dask would take the keys and tuples for parts of its graph.
            future = self._client.submit(_call, Payload.of((function, keys, tasks[number])), **options)
            running[future] = number, keys
            arrivals.add(future)

        try:
            threads = self._client.nthreads()
            self.count = max(sum(threads.values()), 1)
            for delivery in deliveries:
                for address in threads.keys() - delivery.futures.keys():
                    delivery.send(address)
            for number in tasks:
                submit(number)
            # Nested in a worker, as under a grid search, this gives up the worker's thread while it waits.
            with self._backend.retrieval_context():
                for future in arrivals:
                    outcome = _outcome(future)
                    number, keys = running.pop(future)
                    future.release()
                    if isinstance(outcome, Finished):
                        receive(number, outcome)
                        continue
                    address, lacking = outcome
                    for which in lacking:
                        if deliveries[which].keys().get(address) == keys[which].get(address):
                            deliveries[which].send(address)
                    submit(number)
        finally:
            for future in running:
                future.release()
            deliveries[1].release()

    def close(self) -> None:
        self._data_delivery.release()


def _outcome(future: Any) -> Finished | tuple[str, list[int]]:
    try:
        return future.result()
    except CancelledError as error:
        raise ConnectionError(f"The Dask scheduler was lost, or it cancelled the work: {error}") from error


def _call(packed: Payload) -> Finished | tuple[str, list[int]]:
    """The task's outcome or, from a worker that is new, its address and which deliveries it lacks."""
    from distributed import get_worker

    (function, keys, task), worker = packed.value, get_worker()
    payloads: list[Any] = [worker.data.get(key_at.get(worker.address)) for key_at in keys]
    if lacking := [which for which, payload in enumerate(payloads) if payload is None]:
        return worker.address, lacking
    return perform(function, payloads[0].value, payloads[1].value, task)
