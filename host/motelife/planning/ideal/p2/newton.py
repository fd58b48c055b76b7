"""Solves P2, the best rates and powers for a fixed schedule, by a primal-dual interior-point method.

Symbols
-------
A mode m is a set of links that are on together. r, γ, P, u, y, z and κ are vectors over one mode's links, and their
products are taken entry by entry. Σ_m adds up over the modes, and [x] is the diagonal matrix of x.

    σ  `shares`          each mode's share of the slotframe       ν  `duals.flow`   price of flow, by node; sink: 0
    r  `rates`           the variables                            λ  `duals.load`   price of load, by account
    s  `source_rate`     by node                                  z  `duals.floor`  price of r ≥ 0
    w  `weight`          by node: load per unit of drain          κ  `duals.cap`    price of P ≤ P̄
    u  `unit_power`      the power for γ = 1 against noise        P̄  `max_power`    without a cap, its terms vanish
    C  `coupling`        between the links of a mode              μ  `_mu`          weight of the loads' barrier
    A  `accounts`        their number (see `Network`)             β  `_bound_mu`    weight of the other barriers

Rates fix the least powers (`least_powers`), so powers are not variables:

    γ = eʳ, or eʳ − 1 under the Shannon law                                   `sinr`
    P = γ y,  where y = u + C P,  so y = (I − C [γ])⁻¹ u                      `power`, `per_sinr`
    J = ∂P/∂r = (I + [γ] E) [y eʳ],  where E = (I − C [γ])⁻¹ C                `slopes`, `echo`
    f = s + Σ_m σ (r received − r sent),  for each node but the sink          `unsent`
    L = Σ_m σ w (P + tx_circuit of links sent + rx_circuit of links received),
        added up over an account's nodes                                      `loads`

The program
-----------
    minimise log q  over r and q,  subject to  L ≤ q,  f = 0,  r ≥ 0  and  P ≤ P̄.

Barriers replace the inequalities. The method minimises the merit subject to f = 0:

    score = min over q of  log q − μ Σ log(1 − L/q)                           `score`; the best q is `ceiling`
    merit = score − β Σ_m σ Σ (log r + log(1 − P/P̄))                          `merit`

`softness` is μ A. The score is a smoothed logarithm of the largest load, and `softness` bounds the relative error that
the smoothing leaves in that load. β is in proportion to it. Both fall tenfold whenever the steps have converged.

At the minimum, with π = λ w / q + κ / P̄ as the price of a link's power (λ and w are its transmitter's):

    (1)  Jᵀ π − z = ν_tx − ν_rx   in each mode          (4)  Σ λ = 1 + μ A
    (2)  f = 0                                          (5)  z r = β
    (3)  λ (1 − L/q) = μ                                (6)  κ (1 − P/P̄) = β

`_central_duals` gives λ°, z° and κ°, which meet (3), (5) and (6) at the present rates.

The step
--------
`_newton_step` linearises (1) to (6). In (1) and (4), and as the divisor of the slack q − L, q is held fixed. (5) and
(6) give the new z and κ from Δr, which leaves one small system for each mode:

    H Δr = g − Tᵀ x,  where x = (−Δν, Δλ)                                     `change`, `price_change`
    g = z° − Jᵀ (λ w / q + κ° / P̄) + ν_tx − ν_rx                              `residual`
    T = the rows I, −I and [w / q] J, which belong to each link's
        transmitter's flow, receiver's flow and transmitter's account         `ties`, `_rows`
    H = ∇²(π·P) + [z / r + _DAMPING β] + Jᵀ [κ / (P̄ (P̄ − P))] J               `hessian`
    ∇²(π·P) = B + Bᵀ + [p y eʳ],  B = [p eʳ] E [y eʳ],  p = π + Eᵀ (γ π)      `half`, `full_price`

All the H are inverted in one batch. Putting Δr into (2), (3) and (4) gives the only large system, `PriceSystem`. It has
a row for each node's flow, one for each account, and one for t = Δq / q:

    (Σ_m σ T H⁻¹ Tᵀ + D) x + e t = Σ_m σ T H⁻¹ g + (−f, μ/λ − μ/λ°)
                            eᵀ x = 1 + μ A − Σ λ

In the accounts' rows D is (1 − L/q) / λ and e is 1. In the flows' rows both are 0, but D is 1 for a node that sends on
no link, which would make the system singular. t is not used, as each new point finds its own q.

`_line_search` then halves the step until the powers exist and the merit, plus a penalty on f, has fallen enough.

Under the high-SINR law P2 is convex. Under the Shannon law an H can have negative eigenvalues. `_convex_inverse` makes
them positive, so each step solves a convex model, and the steps end at a local optimum.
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

EXACT = 1e-7  # the softness for a plan's final rates
_COLD_SOFTNESS = 0.3  # the first softness without a start: a wide barrier allows long steps from poor rates
_USABLE_SOFTNESS = 1e-4  # a solve that stalls at this softness or less still returns its last converged point
_SOFTNESS_DIVISOR = 10  # larger means fewer stages, each of which starts farther from its optimum
_STAGE_TOLERANCE = 0.1  # of the softness: a stage ends at a smaller slope, since the next one moves on anyway
_LAST_STAGE_TOLERANCE = 1e-3  # the same for the last stage, whose point is the result
_FLOW_TOLERANCE = 1e-9  # of all traffic: what a node may leave unsent
_MAX_STEPS = 600  # ends a solve that neither converges nor stalls

_BOUND_WEIGHT = 0.02  # of the barriers on rates and powers against that on loads, so that idle links end up silent
_DAMPING = 0.3  # keeps the steps short on links whose power hardly matters
_TO_BOUNDARY = 0.99  # the most of a rate that one step may take away, so that it stays positive
_MAX_RATE_STEP = 3.0  # nats; powers grow as eʳ, so the step's quadratic model fails beyond a few
_SUFFICIENT_DECREASE = 0.01  # Armijo's rule: the share of the predicted fall that a step must achieve
_MAX_SHORT_STEPS = 10  # then the solve has stalled; more would spend time on schedules that cannot carry the traffic
_SHORT_STEP = 1e-3  # a length that counts as short once the flows balance
_SHORT_BALANCING_STEP = 0.02  # the same before they do, when short steps point to an overload
_RECENTRE_BELOW = 0.1  # a shorter balancing step is followed by one that only moves away from the limits
_BACKWARD_WEIGHT = 0.02  # a first rate's weight on a link that leads no nearer to the sink: small, but inside r > 0


@dataclass(frozen=True)
class Solution:
    """An allocation, with what the search needs to rank changes to its schedule."""

    allocation: Allocation
    score: float
    price_system: PriceSystem  # for estimating the effect of a change without solving again
    ceiling: float  # the q of the score, by which the accounts' rows are divided
    power_price: Floats  # laid out as the rates, with the price of the cap


@dataclass(frozen=True)
class _Point:
    """Rates, and all that follows from them."""

    rates: Floats
    powers: Powers
    loads: Floats
    ceiling: float
    score: float
    merit: float  # the score with the barriers on rates and powers
    unsent: Floats


@dataclass(frozen=True)
class _Duals:
    flow: Floats  # by node, except the sink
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
    """Solves P2 for one schedule. Every source must have a path to the sink in it."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network, self.schedule = network, schedule
        self.steps = 0  # taken so far: the measure of work
        self.table = table = ModeTable.of(network, list(schedule.modes))
        self.shares = mode_shares(schedule)
        self._links = np.unique(table.link[table.on]).tolist()
        live = live_links(network, self._links)
        self._free = table.on if len(live) == len(self._links) else np.isin(table.link, list(live))
        self._capped = math.isfinite(network.max_power)
        # The system's rows: flows, accounts, q, and a spare one for the sink's entries, which is dropped.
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
        max_steps: int = _MAX_STEPS,
    ) -> Solution | None:
        """None if the steps stall, which does not prove infeasibility, or the score will not get below `to_beat`."""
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
            if balanced and abs(step.slope) < softness * (_LAST_STAGE_TOLERANCE if last else _STAGE_TOLERANCE) + 1e-11:
                reached = point, duals, step
                if last:
                    break
                softness = max(last_softness, softness / _SOFTNESS_DIVISOR)
                self._set_softness(softness)
                point = self._point(point.rates, point.powers)
                continue
            length, point = self._line_search(point, step, balancing=not recentre)
            duals = self._moved_duals(duals, step.duals, point, length)
            short_steps += not recentre and length < (_SHORT_STEP if balanced else _SHORT_BALANCING_STEP)
            if short_steps > _MAX_SHORT_STEPS:
                break
            # Near a limit on the powers, a step that leaves f as it is moves away from it, so the next can be longer.
            recentre = not balanced and not recentre and length < _RECENTRE_BELOW
        if reached is None or softness > max(last_softness, _USABLE_SOFTNESS):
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
        preference = np.where(hops[table.rx] < hops[table.tx], 1.0, _BACKWARD_WEIGHT) * self._free
        tx, rx, portion = table.tx.ravel(), table.rx.ravel(), (preference * self.shares[:, None]).ravel()
        total = np.maximum(np.bincount(tx, portion, len(hops)), 1e-300)
        passed_on = sparse.csc_array((portion / total[tx], (rx, tx)), network.gain.shape)
        sent = spsolve(sparse.eye_array(len(hops), format="csc") - passed_on, network.source_rate)
        return np.where(self._free, preference * np.abs(sent / total)[table.tx], 0.0)

    def _given_rates(self, start: Slots) -> Floats:
        by_mode = dict(zip(self.schedule.slots, start, strict=True))
        rates = np.zeros(self._free.shape)
        rates[self.table.on] = [by_mode[mode][link] for mode in self.schedule.modes for link in mode]
        return rates

    def _first_point(self, rates: Floats) -> _Point | None:
        """Lowers the rates of each mode for which no powers exist, until some do. The steps then restore the flows."""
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
        """Moves λ, z and κ at least half way, keeping each above 10% of its old value and 1% of its central one."""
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
        """For each mode: H⁻¹ and J."""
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
        barrier_pull = central.floor
        if self._capped:
            barrier_pull = barrier_pull - (central.cap[:, None, :] @ slopes)[:, 0] / network.max_power

        # T: how each mode's rates enter the flows and the accounts.
        identity = np.broadcast_to(np.eye(slopes.shape[1]), slopes.shape)
        load_slopes = slopes * (network.weight[self.table.tx] / point.ceiling)[:, :, None]
        ties = np.concatenate([identity, -identity, load_slopes], axis=1)
        # Solving for the change in the prices, not for the prices, keeps rounding errors out of the flows.
        known = np.concatenate([-duals.flow, duals.load, [0.0, 0.0]])
        residual = barrier_pull - (known[self._rows][:, None, :] @ ties)[:, 0]
        response = ties @ inverse
        weighted = response * self.shares[:, None, None]
        diagonal = np.concatenate([self._silent_nodes, self._mu / central.load / duals.load])
        system = PriceSystem(self._rows, weighted @ ties.transpose(0, 2, 1), diagonal, first_account=nodes)
        right = np.bincount(self._rows.ravel(), (weighted @ residual[:, :, None]).ravel(), size)[:-1]
        off_centre = self._mu / duals.load - self._mu / central.load
        unpriced = 1 + self._mu * network.accounts - duals.load.sum()
        price_change = system.solve(right + np.concatenate([-unsent, off_centre, [unpriced]]))

        multipliers = np.append(price_change, 0.0)[self._rows]
        change = (inverse @ residual[:, :, None])[:, :, 0] - (multipliers[:, None, :] @ response)[:, 0]
        power_change = (slopes @ change[:, :, None])[:, :, 0]
        central_price = self._drain_price(point, central.load)[self.table.tx]
        slope = float(self.shares @ (central_price * power_change - barrier_pull * change).sum(axis=1))
        floor = np.where(self._free, central.floor - duals.floor * change / point.rates, 0.0)
        cap = central.cap + duals.cap * power_change / (network.max_power - point.powers.power)
        after = _Duals(duals.flow - price_change[:nodes], duals.load + price_change[nodes:-1], floor, cap)
        return _Step(change, after, slope, system)

    def _line_search(self, point: _Point, step: _Step, *, balancing: bool) -> tuple[float, _Point]:
        """Backtracks on the merit plus a penalty on unsent traffic, set high enough that the step descends."""
        shrinkage = np.max(-step.rates / point.rates, where=self._free, initial=1e-9)
        growth = np.max(step.rates, initial=1e-9)
        length = float(min(1.0, _TO_BOUNDARY / shrinkage, _MAX_RATE_STEP / growth))
        penalty = 0.0
        if balancing:
            penalty = 2 * max(float(np.abs(step.duals.flow) @ np.abs(point.unsent)), step.slope)
        while length > 1e-7:
            rates = point.rates + length * step.rates
            powers = least_powers(self.network, self.table, rates)
            if powers.possible.all():
                trial = self._point(rates, powers)
                if (
                    trial.merit - length * penalty
                    <= point.merit + _SUFFICIENT_DECREASE * length * (step.slope - penalty) + 1e-13
                ):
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
    """The inverse of each block, with each eigenvalue replaced by its magnitude, or by 1% of the diagonal if more."""
    scale = np.einsum("mii->mi", hessian) ** -0.5
    both_sides = scale[:, :, None] * scale[:, None, :]
    scaled = hessian * both_sides
    doubtful = np.abs(scaled).sum(axis=2).max(axis=1) > 1.95  # the others are diagonally dominant
    values, vectors = np.linalg.eigh(scaled[doubtful])
    scaled[doubtful] = (vectors * np.maximum(np.abs(values), 0.01)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return np.asarray(np.linalg.inv(scaled) * both_sides)
