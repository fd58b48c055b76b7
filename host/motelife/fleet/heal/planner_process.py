"""Plans in another process, so that the sink's port is read meanwhile and no solver writes among the readings."""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from motelife.errors import MotelifeError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan

_SEARCH_S = 300  # then the planner returns its best plan so far
_DEADLINE_S = 1800


def plan_aside(scenario: RealScenario, running: RealPlan, wait: Callable[[], None]) -> RealPlan | str:
    """A plan that moves few nodes, or the reason why there is none. `wait` is called again and again until then."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_plan, args=(scenario, running, sender), daemon=True)
    deadline_s = time.monotonic() + _DEADLINE_S
    with receiver:
        try:
            with sender:
                process.start()
        except OSError as error:
            return f"The planner could not be started: {error.strerror}."
        try:
            while not receiver.poll():
                if time.monotonic() > deadline_s:
                    return f"The planner had not finished after {_DEADLINE_S:,} s."
                wait()
            try:
                outcome: RealPlan | str = receiver.recv()
            except (EOFError, OSError):
                return "The planner ended without a plan. It may have run out of memory."
            return outcome
        finally:
            process.kill()
            process.join()


def _plan(scenario: RealScenario, running: RealPlan, sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    until_s = time.monotonic() + _SEARCH_S
    options = Options(objective=running.objective, running=running, should_stop=lambda: time.monotonic() > until_s)
    try:
        sender.send(make_plan(scenario, options))
    except MotelifeError as error:
        sender.send(str(error))
