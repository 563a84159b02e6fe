"""Connect to a Dask scheduler. Dask is an optional extra, imported only here and by `dask_workers`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from joblib import effective_n_jobs, parallel_config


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
