"""Where points are planned: this machine's cores or a Dask cluster, behind one small interface."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from motelife.errors import InputError, MotelifeError

CONNECT_TIMEOUT_S = 20
NO_WORKERS_TIMEOUT_S = 60

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    executor: Executor
    backlog: int  # points to keep submitted: enough to keep every worker busy, without holding all in memory
    require_alive: Callable[[], None] = lambda: None  # asked whenever results are slow to come


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    for name in _THREAD_LIMITS:  # each worker has one core
        os.environ.setdefault(name, "1")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=_start_worker)
    try:
        yield Workers(pool, 2 * count)
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """The scheduler gives a lost worker's points to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise MotelifeError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        _thread_count(address)  # a Client would wait for ever on a port that accepts it and then says nothing
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f'--scheduler "{address}": {error}. Give an address such as tcp://HOST:8786.') from None
    except Exception:  # Dask's errors for a failed connection share no base class
        raise MotelifeError(f"No Dask scheduler replied at {address} within {CONNECT_TIMEOUT_S} s.") from None
    last_seen = time.monotonic()

    def thread_count() -> int:
        try:
            return _thread_count(address)
        except Exception:
            raise MotelifeError(f"The Dask scheduler at {address} no longer replies.") from None

    def require_alive() -> None:
        nonlocal last_seen
        if thread_count():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > NO_WORKERS_TIMEOUT_S:
            raise MotelifeError(
                f"The Dask scheduler has had no workers for {NO_WORKERS_TIMEOUT_S} s. "
                f"Start some with: dask worker {address} --nworkers auto --nthreads 1"
            )

    logging.disable(logging.ERROR)  # Dask and Tornado log tracebacks for what is reported here in a sentence
    try:
        yield Workers(client.get_executor(pure=False), max(64, 2 * thread_count()), require_alive)
    finally:
        with suppress(Exception):  # the connection may be gone already
            client.close(timeout=CONNECT_TIMEOUT_S)
        logging.disable(logging.NOTSET)


def _thread_count(address: str) -> int:
    """Asks the scheduler over a connection of its own, within a deadline."""
    from distributed import Security, rpc

    async def ask() -> int:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
            return sum((await asyncio.wait_for(scheduler.ncores(), CONNECT_TIMEOUT_S)).values())

    return asyncio.run(ask())


def _start_worker() -> None:
    """A worker leaves Ctrl-C and standard output to the command, and ends with it even if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
