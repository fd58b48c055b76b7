"""P2 by a primal-dual interior-point method that is built round its structure.

Rates fix the least powers, so rates are the only variables. The Hessian then has one small block for each mode, and
only each node's flow and energy tie the blocks together: a step inverts the blocks in one batch and solves one system
of twice the number of nodes. Under the Shannon law a block may curve downwards. It is then bent upwards, so that each
step solves a convex model of the problem and the steps end at a local optimum.

The largest load is smoothed by its barrier: the *score* is min over q of log q − μ Σ log(1 − load / q). `softness` is
μ times the number of accounts, and bounds how far the answer's load can be above the least.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from motelife.planning.ideal.model.allocation import Allocation, Prices, account_loads, mode_shares, unsent_traffic
from motelife.planning.ideal.model.network import MAX_RATE, Floats, Network
from motelife.planning.ideal.model.routes import hops_to_sink, live_links
from motelife.planning.ideal.model.schedule import ModeTable, Powers, Schedule, Slots, least_powers
from motelife.planning.ideal.p2.price_system import PriceSystem

EXACT = 1e-7
_COLD_SOFTNESS = 0.3
_BOUND_WEIGHT = 0.02  # of the barriers on rates and powers against that on loads, so that idle links end up silent
_DAMPING = 0.3  # keeps the steps short on links whose power hardly matters
_TO_BOUNDARY = 0.99
_MAX_SHORT_STEPS = 10
_MAX_RATE_STEP = 3.0
_FLOW_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Solution:
    allocation: Allocation
    score: float
    price_system: PriceSystem  # for estimating the effect of a change without solving again
    ceiling: float  # the q of the score, by which the accounts' rows are divided
    power_price: Floats  # laid out as the rates, with the price of the cap


@dataclass(frozen=True)
class _Point:
    rates: Floats
    powers: Powers
    loads: Floats
    ceiling: float
    score: float
    merit: float  # the score with the barriers on rates and powers
    unsent: Floats


@dataclass(frozen=True)
class _Duals:
    flow: Floats  # by node, the sink aside
    load: Floats  # by account, per unit of load / ceiling
    floor: Floats  # of rate ≥ 0
    cap: Floats  # of power ≤ max_power, per unit of power / max_power


@dataclass(frozen=True)
class _Step:
    rates: Floats
    duals: _Duals  # after a full step
    slope: float  # of the merit
    system: PriceSystem


class Solver:
    """One schedule's P2. Every source must have a path to the sink in it."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network, self.schedule = network, schedule
        self.steps = 0  # taken so far: the measure of work
        self.table = table = ModeTable.of(network, list(schedule.modes))
        self.shares = mode_shares(schedule)
        self._links = np.unique(table.link[table.on]).tolist()
        live = live_links(network, self._links)
        self._free = table.on if len(live) == len(self._links) else np.isin(table.link, list(live))
        self._capped = math.isfinite(network.max_power)
        # The system's rows: flows, accounts, q, and one that swallows what belongs to the sink.
        nodes = network.sink
        self._size = size = nodes + network.accounts + 2
        flow_row = np.append(np.arange(nodes), size - 1)
        account_row = np.append(nodes + network.account[:-1], size - 1)
        self._rows = np.concatenate([flow_row[table.tx], flow_row[table.rx], account_row[table.tx]], axis=1)
        self._silent_nodes = np.bincount(table.tx[self._free], minlength=nodes)[:nodes] == 0
        self._free_time = float(self.shares @ self._free.sum(axis=1))
        self._mu = self._bound_mu = 0.0

    def solve(
        self,
        start: Slots | None = None,
        *,
        prices: Prices | None = None,
        softness: float = EXACT,
        from_softness: float = _COLD_SOFTNESS,
        to_beat: float = math.inf,
        max_steps: int = 600,
    ) -> Solution | None:
        """None if no answer was found, which proves nothing, or if its score will not get below `to_beat`."""
        with np.errstate(all="ignore"):
            try:
                rates = self._even_rates() if start is None else self._given_rates(start)
                return self._follow_path(rates, prices, max(softness, from_softness), softness, to_beat, max_steps)
            except np.linalg.LinAlgError:
                return None

    def _follow_path(
        self, rates: Floats, prices: Prices | None, softness: float, last_softness: float, to_beat: float, limit: int
    ) -> Solution | None:
        self._set_softness(softness)
        point = self._first_point(rates)
        if point is None:
            return None
        duals = self._first_duals(point, prices)
        tolerance = _FLOW_TOLERANCE * self.network.source_rate.sum()
        reached: tuple[_Point, _Duals, _Step] | None = None
        short_steps, recentre = 0, False
        for _ in range(limit):
            self.steps += 1
            balanced = np.abs(point.unsent).max() <= tolerance
            step = self._newton_step(point, duals, point.unsent * (not recentre))
            if not math.isfinite(step.slope):
                break
            if balanced and point.score + 2 * min(step.slope, 0) > to_beat:
                return None
            last = softness <= last_softness
            if balanced and abs(step.slope) < softness * (1e-3 if last else 0.1) + 1e-11:
                reached = point, duals, step
                if last:
                    break
                softness = max(last_softness, softness / 10)
                self._set_softness(softness)
                point = self._point(point.rates, point.powers)
                continue
            length, point = self._line_search(point, step, balancing=not recentre)
            duals = self._moved_duals(duals, step.duals, point, length)
            short_steps += not recentre and length < (1e-3 if balanced else 0.02)
            if short_steps > _MAX_SHORT_STEPS:
                break
            # Pressed against the edge of the possible, a step that holds the traffic as it is makes room for more.
            recentre = not balanced and not recentre and length < 0.1
        if reached is None or softness > max(last_softness, 1e-4):
            return None
        return self._solution(*reached)

    def _set_softness(self, softness: float) -> None:
        self._mu = softness / self.network.accounts
        self._bound_mu = _BOUND_WEIGHT * softness / self._free_time

    def _even_rates(self) -> Floats:
        """Each node spreads its traffic evenly over its time on links that lead nearer to the sink."""
        network, table = self.network, self.table
        hops = np.zeros(len(network.ids))
        reached = hops_to_sink(network, self._links)
        hops[list(reached)] = list(reached.values())
        liking = np.where(hops[table.rx] < hops[table.tx], 1.0, 0.02) * self._free
        tx, rx, portion = table.tx.ravel(), table.rx.ravel(), (liking * self.shares[:, None]).ravel()
        total = np.maximum(np.bincount(tx, portion, len(hops)), 1e-300)
        passed_on = sparse.csc_array((portion / total[tx], (rx, tx)), network.gain.shape)
        sent = spsolve(sparse.eye_array(len(hops), format="csc") - passed_on, network.source_rate)
        return np.where(self._free, liking * np.abs(sent / total)[table.tx], 0.0)

    def _given_rates(self, start: Slots) -> Floats:
        by_mode = dict(zip(self.schedule.slots, start, strict=True))
        rates = np.zeros(self._free.shape)
        rates[self.table.on] = [by_mode[mode][link] for mode in self.schedule.modes for link in mode]
        return rates

    def _first_point(self, rates: Floats) -> _Point | None:
        """Slows down the modes that cannot have these rates. The steps then restore the traffic."""
        least = 1e-6 * self.network.source_rate.sum()
        rates = np.clip(rates, least, MAX_RATE) * self._free
        for attempt in range(40):
            powers = least_powers(self.network, self.table, rates)
            if powers.possible.all():
                return self._point(rates, powers)
            if attempt == 0 and not least_powers(self.network, self.table, 0 * rates).possible.all():
                break
            rates = np.where(powers.possible[:, None], rates, rates * (0.8 if attempt < 8 else 0.5))
        return None

    def _point(self, rates: Floats, powers: Powers) -> _Point:
        loads = account_loads(self.network, self.table, self.shares, powers.power)
        ceiling = _ceiling(loads, self._mu)
        score = float(np.log(ceiling) - self._mu * np.log1p(-loads / ceiling).sum())
        barrier = np.log(np.where(self._free, rates, 1.0))
        if self._capped:
            barrier += np.log1p(-powers.power / self.network.max_power)
        merit = score - self._bound_mu * float(self.shares @ barrier.sum(axis=1))
        unsent = unsent_traffic(self.network, self.table, self.shares, rates)
        return _Point(rates, powers, loads, ceiling, score, merit, unsent)

    def _central_duals(self, point: _Point) -> _Duals:
        return _Duals(
            flow=np.zeros(self.network.sink),
            load=self._mu / (1 - point.loads / point.ceiling),
            floor=np.where(self._free, self._bound_mu / point.rates, 0.0),
            cap=self._bound_mu / (1 - point.powers.power / self.network.max_power),
        )

    def _first_duals(self, point: _Point, prices: Prices | None) -> _Duals:
        central = self._central_duals(point)
        if prices is None:
            return central
        known = np.zeros(self.network.accounts)
        known[self.network.account[:-1]] = prices.drain[:-1] / self.network.weight[:-1]
        return _Duals(prices.flow[:-1], np.maximum(known / known.sum(), self._mu), central.floor, central.cap)

    def _moved_duals(self, old: _Duals, new: _Duals, point: _Point, length: float) -> _Duals:
        central = self._central_duals(point)

        def moved(before: Floats, after: Floats, centre: Floats) -> Floats:
            return np.maximum(np.maximum(before + max(length, 0.5) * (after - before), 0.1 * before), 0.01 * centre)

        return _Duals(
            new.flow,
            moved(old.load, new.load, central.load),
            moved(old.floor, new.floor, central.floor),
            moved(old.cap, new.cap, central.cap) if self._capped else old.cap,
        )

    def _drain_price(self, point: _Point, load_price: Floats) -> Floats:
        return np.asarray(np.append(load_price, 0.0)[self.network.account] * self.network.weight / point.ceiling)

    def _power_price(self, point: _Point, duals: _Duals) -> Floats:
        return self._drain_price(point, duals.load)[self.table.tx] + duals.cap / self.network.max_power

    def _curvature(self, point: _Point, duals: _Duals) -> tuple[Floats, Floats]:
        """For each mode: the inverse Hessian of the Lagrangian, and the derivatives [power, rate]."""
        powers, free = point.powers, self._free
        identity = np.eye(free.shape[1])
        growth = np.exp(point.rates) * free  # of the SINR with the rate, under either law
        own = powers.per_sinr * growth
        slopes = (identity + powers.sinr[:, :, None] * powers.echo) * own[:, None, :]
        full_price = powers.full_price(self._power_price(point, duals))
        half = (full_price * growth)[:, :, None] * powers.echo * own[:, None, :]
        diagonal = np.where(free, full_price * own + duals.floor / point.rates + _DAMPING * self._bound_mu, 1.0)
        hessian = half + half.transpose(0, 2, 1) + identity * diagonal[:, None, :]
        if self._capped:
            relative = slopes / self.network.max_power
            stiffness = duals.cap / (1 - powers.power / self.network.max_power)
            hessian += relative.transpose(0, 2, 1) @ (stiffness[:, :, None] * relative)
        inverse = _convex_inverse(hessian) if self.network.shannon else np.linalg.inv(hessian)
        return inverse * free[:, :, None] * free[:, None, :], slopes

    def _newton_step(self, point: _Point, duals: _Duals, unsent: Floats) -> _Step:
        network, size, nodes = self.network, self._size, self.network.sink
        inverse, slopes = self._curvature(point, duals)
        central = self._central_duals(point)
        push = central.floor
        if self._capped:
            push = push - (central.cap[:, None, :] @ slopes)[:, 0] / network.max_power

        # How each mode's rates enter the rows that tie the modes together.
        identity = np.broadcast_to(np.eye(slopes.shape[1]), slopes.shape)
        load_slopes = slopes * (network.weight[self.table.tx] / point.ceiling)[:, :, None]
        ties = np.concatenate([identity, -identity, load_slopes], axis=1)
        # Solving for the change in the prices, not for the prices, keeps rounding errors out of the flows.
        known = np.concatenate([-duals.flow, duals.load, [0.0, 0.0]])
        surplus = push - (known[self._rows][:, None, :] @ ties)[:, 0]
        response = ties @ inverse
        weighted = response * self.shares[:, None, None]
        diagonal = np.concatenate([self._silent_nodes, self._mu / central.load / duals.load])
        system = PriceSystem(self._rows, weighted @ ties.transpose(0, 2, 1), diagonal, first_account=nodes)
        right = np.bincount(self._rows.ravel(), (weighted @ surplus[:, :, None]).ravel(), size)[:-1]
        off_centre = self._mu / duals.load - self._mu / central.load
        unpriced = 1 + self._mu * network.accounts - duals.load.sum()
        answer = system.solve(right + np.concatenate([-unsent, off_centre, [unpriced]]))

        multipliers = np.append(answer, 0.0)[self._rows]
        change = (inverse @ surplus[:, :, None])[:, :, 0] - (multipliers[:, None, :] @ response)[:, 0]
        power_change = (slopes @ change[:, :, None])[:, :, 0]
        central_price = self._drain_price(point, central.load)[self.table.tx]
        slope = float(self.shares @ (central_price * power_change - push * change).sum(axis=1))
        floor = np.where(self._free, central.floor - duals.floor * change / point.rates, 0.0)
        cap = central.cap + duals.cap * power_change / (network.max_power - point.powers.power)
        after = _Duals(duals.flow - answer[:nodes], duals.load + answer[nodes:-1], floor, cap)
        return _Step(change, after, slope, system)

    def _line_search(self, point: _Point, step: _Step, *, balancing: bool) -> tuple[float, _Point]:
        """Backtracks on the merit plus a fine on unsent traffic, set high enough that the step descends."""
        shrinkage = np.max(-step.rates / point.rates, where=self._free, initial=1e-9)
        growth = np.max(step.rates, initial=1e-9)
        length = float(min(1.0, _TO_BOUNDARY / shrinkage, _MAX_RATE_STEP / growth))
        fine = 0.0
        if balancing:
            fine = 2 * max(float(np.abs(step.duals.flow) @ np.abs(point.unsent)), step.slope)
        while length > 1e-7:
            rates = point.rates + length * step.rates
            powers = least_powers(self.network, self.table, rates)
            if powers.possible.all():
                trial = self._point(rates, powers)
                if trial.merit - length * fine <= point.merit + 0.01 * length * (step.slope - fine) + 1e-13:
                    return length, trial
            length /= 2
        return 0.0, point

    def _solution(self, point: _Point, duals: _Duals, step: _Step) -> Solution:
        prices = Prices(self._drain_price(point, duals.load), np.append(step.duals.flow, 0.0))
        allocation = Allocation(self.schedule, self.table, point.rates, point.powers, float(point.loads.max()), prices)
        return Solution(allocation, point.score, step.system, point.ceiling, self._power_price(point, duals))


def _ceiling(loads: Floats, mu: float) -> float:
    """The score's q, where Σ load / (q − load) = 1 / μ. Newton's method on the reciprocal never overshoots it."""
    largest = loads.max()
    relative, ceiling = loads / largest, 1 + mu
    for _ in range(20):
        slack = ceiling - relative
        terms = relative / slack
        total = terms.sum()
        if mu * total < 1 + 1e-6:
            break
        ceiling += (mu * total - 1) * total / (terms / slack).sum()
    return float(ceiling * largest)


def _convex_inverse(hessian: Floats) -> Floats:
    """The inverse of each block, with its negative curvature reflected."""
    scale = np.einsum("mii->mi", hessian) ** -0.5
    both_sides = scale[:, :, None] * scale[:, None, :]
    scaled = hessian * both_sides
    doubtful = np.abs(scaled).sum(axis=2).max(axis=1) > 1.95  # the others are diagonally dominant
    values, vectors = np.linalg.eigh(scaled[doubtful])
    scaled[doubtful] = (vectors * np.maximum(np.abs(values), 0.01)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return np.asarray(np.linalg.inv(scaled) * both_sides)
