"""A local worker's process. It reads pickled jobs from standard input, and writes each one's result."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue

from motelife.sweeps.point import Job, crashed, plan_point


def serve() -> None:
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # compiled solvers write past `sys.stdout`
    jobs: SimpleQueue[Job] = SimpleQueue()
    threading.Thread(target=_read, args=[jobs], daemon=True).start()
    while True:
        job = jobs.get()
        try:
            result = plan_point(job)
        except Exception as error:
            result = crashed(error)
        pickle.dump(result, results)
        results.flush()


def _read(jobs: SimpleQueue[Job]) -> None:
    """The input ends with the sweep's process, even if that is killed. The worker then ends too, in mid-plan."""
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


if __name__ == "__main__":
    serve()
