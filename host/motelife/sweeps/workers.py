"""Where points are planned: this machine's cores or a Dask cluster, behind one small interface."""

import asyncio
import logging
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from subprocess import PIPE, Popen

from motelife.errors import InputError, MotelifeError
from motelife.sweeps.point import Job, Result, plan_point

CONNECT_TIMEOUT_S = 20
NO_WORKERS_TIMEOUT_S = 60

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Job], Future[Result]]
    backlog: int  # points to keep submitted: enough to keep every worker busy, without holding all in memory
    require_alive: Callable[[], None] = lambda: None  # asked whenever results are slow to come


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Processes that run `worker.py`, each served by a thread here.

    multiprocessing's would import the user's script again, and so run a sweep that has no `__main__` guard.
    """
    one_core = dict.fromkeys(_THREAD_LIMITS, "1")
    environment = one_core | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-m", "motelife.sweeps.worker"]
    idle: SimpleQueue[Popen[bytes]] = SimpleQueue()

    def plan(job: Job) -> Result:
        process = idle.get()  # there are as many as threads
        try:
            return _ask(process, job)
        finally:
            idle.put(process)

    with ExitStack() as stack:
        threads = ThreadPoolExecutor(count)
        stack.callback(threads.shutdown, cancel_futures=True)
        for _ in range(count):
            # In a session of its own, a worker leaves Ctrl-C to us.
            process = Popen(command, stdin=PIPE, stdout=PIPE, env=environment, start_new_session=True)
            stack.callback(_end, process)
            idle.put(process)
        yield Workers(lambda job: threads.submit(plan, job), 2 * count)


def _ask(process: Popen[bytes], job: Job) -> Result:
    assert process.stdin and process.stdout
    try:
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        result: Result = pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise BrokenExecutor from None
    return result


def _end(process: Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # which closes its pipes, and waits for it
        pass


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
        submit = partial(client.get_executor(pure=False).submit, plan_point)
        yield Workers(submit, max(64, 2 * thread_count()), require_alive)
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
