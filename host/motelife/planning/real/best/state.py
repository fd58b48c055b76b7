"""What the steps of a search share: the routes that were fitted, the linear model's settings, and the dice."""

from collections.abc import Sequence

import numpy as np

from motelife.model.options import Options
from motelife.planning.real.best.model_settings import ModelSettings, Outcome
from motelife.planning.real.network.arrays import Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.trees import Tree, anneal
from motelife.planning.real.timetable.constraints import (
    ConstraintViolationError,
)
from motelife.planning.real.timetable.fitting import PACKINGS, Fit, fit_for, stop_for
from motelife.planning.real.timetable.slot_times import require_time
from motelife.planning.real.timetable.window_sizes import Packing

# These are choices. More sweeps take more time, and search more trees.
_SWEEPS = 50  # of annealing, where splitting follows,
_SWEEPS_WITHOUT_SPLITTING = 80  # and where it does not
_MOST_NODES_TO_SPLIT = 400  # relays of larger sites carry so many nodes that moving whole ones is fine enough
WARM_COOLING = 0.5  # the share of the annealing that a good tree skips


class SearchState:
    """`tx` and `rx` are all usable links."""

    def __init__(self, network: Network, tx: Ints, rx: Ints, options: Options) -> None:
        self.network, self.options, self.tx, self.rx = network, options, tx, rx
        self.fits: list[Fit] = []  # the best first
        self.violations: list[tuple[ConstraintViolationError, Routes]] = []
        self.random = np.random.default_rng(options.seed)
        self.settings = ModelSettings(network, tx, rx, options.objective)
        self.can_split = network.count <= min(len(tx), _MOST_NODES_TO_SPLIT)
        self._tried: dict[bytes, Outcome] = {}

    def annealed(self, tree: Tree, cooling: float) -> Tree:
        sweeps = round((_SWEEPS if self.can_split else _SWEEPS_WITHOUT_SPLITTING) * (1 - cooling))
        return anneal(tree, sweeps, self.settings.time_budget, self.random, self.options.should_stop, cooling)

    def routes_of(self, tree: Tree) -> Routes:
        return Routes(self.network, self.tx[tree.rows], self.rx[tree.rows], np.ones(len(tree.rows)))

    def fitted(self, routes: Routes, packings: Sequence[Packing] = PACKINGS) -> Outcome:
        """Fit the routes, once only."""
        key = routes.tx.tobytes() + routes.rx.tobytes() + routes.share.tobytes()
        if key not in self._tried:
            try:
                self._tried[key] = self.keep(fit_for(routes, self.options, packings))
            except ConstraintViolationError as violation:
                self._tried[key] = violation
                self.violations.append((violation, routes))
                self.settings.learn_from_overload(violation, routes)
        return self._tried[key]

    def require_time(self) -> None:
        require_time(stop_for(self.network, self.options.should_stop))

    def keep(self, fitted: Fit) -> Fit:
        if not any(fitted is each for each in self.fits):
            self.fits = sorted([*self.fits, fitted], key=lambda each: each.score)
            if self.fits[0] is fitted:
                for_lifetime = self.options.objective == "lifetime"
                self.options.on_progress(
                    f"lifetime {1 / fitted.score / 86_400:,.1f} days"
                    if for_lifetime
                    else f"total drain {fitted.score:.4g} mA"
                )
        return fitted
