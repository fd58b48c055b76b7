"""`motelife place`: relays that connect a site, and then those that lengthen its life most.

Geometry and estimates only propose relays. Each proposal is planned, so the lifetime that is given is a plan's own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from motelife.errors import InfeasibleError, InputError, MotelifeError
from motelife.model.changes import Placement, point_of, show_relays, with_relays
from motelife.model.options import Options, PlacementGoal
from motelife.model.plan import Plan
from motelife.model.reach.connection import range_m
from motelife.model.reach.spanning import shortest_links
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import MAX_NODES, RealNode, RealScenario
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.reach import show_metres, show_range
from motelife.planning.real.placement import relief
from motelife.planning.real.placement.anywhere import SLACK_M, spaced
from motelife.planning.real.placement.depth import too_deep
from motelife.planning.real.placement.ground import Ground, clear_of, heights_m
from motelife.planning.real.placement.second_ways import single_points, with_second_ways

Planner = Callable[[RealScenario, Options], Plan]

YEAR_S = 365.25 * 86_400

# These are choices. More plans take more time, and may find a longer life or need fewer relays.
_NODE_TRIALS = 150  # proposals that are planned in one step × nodes,
_TRIALS = (1, 4)  # clipped to this range
_LEAST_GAIN = 0.01  # share of the lifetime that makes further relays worth having
_PATIENCE = (4, 12)  # steps without that gain: one for each node that dies with the first, clipped to this range
_TOGETHER = 1.03  # a node dies with the first if it lasts at most this many times as long
_HEADROOMS_DB = (3, 6, 9)  # by which every hop is made stronger, where single relays do not help
_MOST_RELAYS_PER_NODE = 4  # for that; a site of a few nodes may still get
_MOST_RELAYS_ANYWAY = 60  # this many


class UnplannableError(InfeasibleError):
    """The connected site has no plan, for a reason that more relays did not remove."""

    def __init__(self, scenario: RealScenario, added: int, cause: InfeasibleError) -> None:
        super().__init__(str(cause))
        self.scenario, self.added, self.cause = scenario, added, cause


@dataclass(frozen=True, eq=False)
class _Layout:
    relays_m: Floats
    plan: RealPlan


def place(scenario: RealScenario, goal: PlacementGoal, options: Options, plan: Planner) -> Placement:
    if scenario.channel.measured is not None:
        raise InputError(
            "Relays cannot be placed from measured levels, which say nothing of a spot where no node stood. "
            "Give the nodes' positions as `nodes`, and path_loss_exponent and loss_at_1m_db in place of "
            "channel.measured."
        )
    if scenario.links is not None:
        raise InputError("Relays cannot be placed while `links` lists the only pairs that may carry data. Remove it.")
    if goal.redundant:
        scenario = scenario.model_copy(update={"frame": scenario.frame.model_copy(update={"backup_parents": 1})})
    return _Search(scenario, goal, options, plan).run()


class _Search:
    def __init__(self, scenario: RealScenario, goal: PlacementGoal, options: Options, plan: Planner) -> None:
        nodes_m = scenario.positions_m()
        assert nodes_m is not None
        self._scenario, self._goal, self._plan, self._nodes_m = scenario, goal, plan, nodes_m
        self._options, self._should_stop = options, options.should_stop
        self._range_m, self._sink = range_m(scenario), scenario.index()[scenario.sink]
        self._posts = _at_the_sites_heights(goal.posts or (), scenario, nodes_m)
        posts_m = np.array(list(dict.fromkeys(map(point_of, self._posts)))).reshape(-1, 3)
        self._ground = Ground(None if goal.posts is None else posts_m, options.should_stop)
        self._wanted_s = 0.0 if goal.years is None else goal.years * YEAR_S
        self._years = "1 year" if goal.years == 1 else f"{goal.years or 0:g} years"

    def run(self) -> Placement:
        self._options.on_progress("connecting the site")
        if (connecting_m := self._ground.joining(self._nodes_m, self._range_m)) is None:
            raise InfeasibleError(self._why_apart())
        relays_m = self._with_second_ways(connecting_m)
        try:
            best = self._first_layout(relays_m)
        except MotelifeError as error:
            if not self._should_stop() or isinstance(error, InfeasibleError):
                raise
            return self._result(relays_m, None, len(connecting_m), "It was stopped before the site had been planned.")
        verdict = ""
        if best.plan.lifetime < self._wanted_s and not (verdict := self._why_out_of_reach(best.plan)):
            best = self._lengthened(best)
            verdict = self._why_short(best.plan)
        return self._result(best.relays_m, best.plan, len(connecting_m), verdict)

    def _result(self, relays_m: Floats, plan: RealPlan | None, connecting: int, verdict: str) -> Placement:
        scenario = self._scenario_with(relays_m)
        return Placement(
            scenario=scenario,
            added=scenario.nodes[len(self._nodes_m) :],
            connecting=connecting,
            lifetime=plan.lifetime if plan else None,
            reached=None if self._goal.years is None else bool(plan and plan.lifetime >= self._wanted_s),
            single_points_of_failure=plan.single_points_of_failure if plan else None,
            shortfall=verdict,
        )

    def _scenario_with(self, relays_m: Floats) -> RealScenario:
        return with_relays(self._scenario, relays_m.tolist(), self._posts)

    def _planned(self, scenario: RealScenario) -> RealPlan:
        plan = self._plan(scenario, replace(self._options, advises=False, on_progress=lambda message: None))
        assert isinstance(plan, RealPlan)
        return plan

    def _try(self, relays_m: Floats) -> _Layout | None:
        if self._should_stop() or len(relays_m) + len(self._nodes_m) > MAX_NODES:
            return None
        try:
            return _Layout(relays_m, self._planned(self._scenario_with(relays_m)))
        except MotelifeError:
            return None

    def _with_second_ways(self, relays_m: Floats) -> Floats:
        if not self._goal.redundant:
            return relays_m
        return with_second_ways(self._nodes_m, relays_m, self._sink, self._range_m, self._ground)

    def _first_layout(self, relays_m: Floats) -> _Layout:
        """A hop at full range needs the slowest rate, so more relays may fit where the fewest do not."""
        self._options.on_progress(f"planning with {show_relays(len(relays_m))}")
        scenario = self._scenario_with(relays_m)
        if len(relays_m) and (why := too_deep(scenario)):
            raise InfeasibleError(
                f"No placement: it takes {show_relays(len(relays_m))} to connect the site, but {why}. "
                f"{show_range(scenario)}"
            )
        try:
            return _Layout(relays_m, self._planned(scenario))
        except InfeasibleError as error:
            if layout := next(self._with_shorter_hops(len(relays_m)), None):
                return layout
            raise UnplannableError(scenario, len(relays_m), error) from None

    def _with_shorter_hops(self, more_than: int) -> Iterator[_Layout]:
        assert self._scenario.channel.path_loss_exponent
        most = max(_MOST_RELAYS_ANYWAY, _MOST_RELAYS_PER_NODE * len(self._nodes_m))
        for headroom_db in _HEADROOMS_DB:
            hop_m = self._range_m * 10 ** (-headroom_db / (10 * self._scenario.channel.path_loss_exponent))
            relays_m = None if self._should_stop() else self._ground.joining(self._nodes_m, hop_m)
            if relays_m is not None and more_than < len(relays_m) <= most:
                self._options.on_progress(f"trying hops of at most {show_metres(hop_m)}")
                more_than = len(relays_m)
                if layout := self._try(self._with_second_ways(relays_m)):
                    yield layout

    def _lengthened(self, first: _Layout) -> _Layout:
        best = self._climbed(first)
        if best.plan.lifetime < self._wanted_s:  # many long hops may limit the life, so that no one relay gains
            for layout in self._with_shorter_hops(len(first.relays_m)):
                if self._gains(layout, best):
                    best = self._climbed(layout)
                if best.plan.lifetime >= self._wanted_s:
                    break
        return self._pruned(best, len(first.relays_m))

    def _gains(self, layout: _Layout, best: _Layout) -> bool:
        return layout.plan.lifetime >= min(self._wanted_s, (1 + _LEAST_GAIN) * best.plan.lifetime)

    def _climbed(self, best: _Layout) -> _Layout:
        """Adds relay after relay. Where several nodes die together, the life grows only once all have been helped."""
        now, steps_without_gain = best, 0
        while best.plan.lifetime < self._wanted_s and steps_without_gain < _patience(best.plan):
            so_far = f"{_show_life(best.plan.lifetime)} with {show_relays(len(best.relays_m))}"
            self._options.on_progress(f"{so_far}; trying {len(now.relays_m) + 1:,}")
            if not (layouts := [layout for layout in map(self._try, self._proposals(now)) if layout]):
                break
            now = min(layouts, key=lambda each: (each.plan.lifetime < self._wanted_s, relief.strain(each.plan)))
            longest = max(layouts, key=lambda each: each.plan.lifetime)
            best, steps_without_gain = (longest, 0) if self._gains(longest, best) else (best, steps_without_gain + 1)
        return best

    def _proposals(self, layout: _Layout) -> Iterator[Floats]:
        """Each has one relay more."""
        if self._should_stop():
            return
        count = int(np.clip(_NODE_TRIALS // len(layout.plan.nodes), *_TRIALS))
        for spot_m in relief.best_spots(layout.plan, self._ground, count):
            yield np.vstack([layout.relays_m, spot_m])
        respaced_m = self._respaced(layout) if self._goal.posts is None else None
        if respaced_m is not None and self._is_as_safe(respaced_m, layout.relays_m):
            yield respaced_m

    def _respaced(self, layout: _Layout) -> Floats | None:
        """The chain of new relays that the first node to die is in or sends to, with one more and all spaced evenly."""
        plan, first_relay = layout.plan, len(self._nodes_m)
        index, all_m = plan.scenario.index(), np.vstack([self._nodes_m, layout.relays_m])
        by_load = sorted(plan.regular_transmissions, key=lambda sent: sent.packets)
        parent = {index[sent.tx]: index[sent.rx] for sent in by_load}
        children: dict[int, list[int]] = {}
        for child, own in parent.items():
            children.setdefault(own, []).append(child)

        def is_in_a_chain(node: int) -> bool:
            return node >= first_relay and len(children.get(node, ())) == 1

        start = int(relief.first_to_die(plan)[0])
        while is_in_a_chain(start):
            start = children[start][0]
        chain, end = [], parent[start]
        while is_in_a_chain(end):
            chain.append(end - first_relay)
            end = parent[end]
        others_m = np.delete(layout.relays_m, chain, axis=0)
        new_m = clear_of(
            spaced(all_m[end], all_m[start], len(chain) + 1), np.vstack([self._nodes_m, others_m]), SLACK_M
        )
        return np.vstack([others_m, new_m]) if chain and len(new_m) > len(chain) else None

    def _is_as_safe(self, relays_m: Floats, earlier_m: Floats) -> bool:
        """Whether the site is still connected and, if that was asked for, has no more single points of failure."""
        now_m, before_m = (np.vstack([self._nodes_m, each]) for each in (relays_m, earlier_m))
        if shortest_links(now_m)[1].max() > self._range_m:
            return False
        if not self._goal.redundant:
            return True
        now, before = (len(single_points(each, self._sink, self._range_m)) for each in (now_m, before_m))
        return now <= before

    def _pruned(self, best: _Layout, fewest: int) -> _Layout:
        """Without each relay that later ones have made needless."""
        enough_s = (
            self._wanted_s if best.plan.lifetime >= self._wanted_s else best.plan.lifetime / (1 + _LEAST_GAIN / 2)
        )
        for relay in reversed(range(len(best.relays_m) - 1)):
            if len(best.relays_m) <= fewest + 1 or self._should_stop():
                break
            self._options.on_progress(f"looking for needless relays among {len(best.relays_m):,}")
            fewer_m = np.delete(best.relays_m, relay, axis=0)
            layout = self._try(fewer_m) if self._is_as_safe(fewer_m, best.relays_m) else None
            if layout and layout.plan.lifetime >= enough_s:
                best = layout
        return best

    def _why_out_of_reach(self, plan: RealPlan) -> str:
        """A proof, if there is one: some node would not last so long even with a perfect link and no children."""
        scenario = self._scenario
        own_causes = ("sleep", "sampling", "self-discharge")

        def own_life_s(node: RealNode) -> float:
            budget = plan.nodes[node.id]
            own_ma = sum(budget.drain_ma.get(cause, 0) for cause in own_causes)
            return budget.lifetime * sum(budget.drain_ma.values()) / own_ma if budget.lifetime and own_ma else math.inf

        sensing = [node for node, senses in zip(scenario.nodes, scenario.sensing(), strict=True) if senses]
        suspects = min(sensing, key=own_life_s), min(sensing, key=lambda node: plan.nodes[node.id].lifetime or math.inf)
        for node in dict.fromkeys(each for each in suspects if plan.nodes[each.id].lifetime):
            try:
                alone = self._planned(_alone(scenario, node))
            except MotelifeError:
                continue
            if alone.upper_bound and alone.upper_bound < self._wanted_s:
                return (
                    f"No relays can give {self._years}. Even beside the sink and relaying nothing, node "
                    f"{node.id} would last at most {_show_life(alone.upper_bound)}: {_show_drain(alone, node.id)}. "
                    "Ask for less, to see how near to that relays come."
                )
        return ""

    def _why_short(self, plan: RealPlan) -> str:
        if plan.lifetime >= self._wanted_s:
            return ""
        if self._should_stop():
            return f"It was stopped before it had reached {self._years}."
        name = plan.scenario.ids[relief.first_to_die(plan)[0]]
        return (
            f"The life of {self._years} was not reached: no further relays that were tried add {_LEAST_GAIN:.0%}. "
            f"Node {name} runs out first: {_show_drain(plan, name)}."
        )

    def _why_apart(self) -> str:
        reach = show_range(self._scenario)
        if self._ground.posts_m is None:
            return f"No placement: the site and its relays would be over {MAX_NODES:,} nodes. {reach}"
        count, post_at = len(self._nodes_m), {point_of(post): post.id for post in self._posts}
        parents, lengths_m = shortest_links(np.vstack([self._nodes_m, self._ground.posts_m]), self._sink)
        is_needed = np.zeros(len(parents), dtype=bool)
        for point in range(count):
            while not is_needed[point]:
                is_needed[point], point = True, parents[point]
        names = [f"node {name}" for name in self._scenario.ids] + [f"post {name}" for name in post_at.values()]
        widest = int((lengths_m * is_needed).argmax())
        return (
            f"No placement: the candidates cannot connect the site. {reach} Even with all of them, the widest gap to "
            f"cross is {show_metres(lengths_m[widest])}, between {names[parents[widest]]} and {names[widest]}."
        )


def _at_the_sites_heights(posts: tuple[RealNode, ...], scenario: RealScenario, nodes_m: Floats) -> list[RealNode]:
    """A post with no height gets one from the nodes near it. On a site with no heights, no post has one."""
    if not posts or all(node.z is None for node in scenario.nodes):
        return [post.model_copy(update={"z": None}) for post in posts]
    guesses_m = heights_m(np.array([point_of(post) for post in posts]), nodes_m).tolist()
    return [
        post.model_copy(update={"z": z}) if post.z is None else post for post, z in zip(posts, guesses_m, strict=True)
    ]


def _alone(scenario: RealScenario, node: RealNode) -> RealScenario:
    """The node with a perfect link to the sink, and the site's loosest latency limit."""
    pair = RealNode(id=scenario.sink, x=0, y=0), node.model_copy(update={"x": 1, "y": 0, "z": 0, "max_latency_s": None})
    return scenario.model_copy(
        update={
            "nodes": pair,
            "channel": scenario.channel.model_copy(update={"loss_at_1m_db": 0.0}),
            "defaults": scenario.defaults.model_copy(update={"max_latency_s": None}),
            "frame": scenario.frame.model_copy(update={"max_latency_s": scenario.max_latency_s}),
        }
    )


def _patience(plan: RealPlan) -> int:
    together = sum((budget.lifetime or math.inf) <= _TOGETHER * plan.lifetime for budget in plan.nodes.values())
    return int(np.clip(together + 1, *_PATIENCE))


def _show_life(lifetime_s: float) -> str:
    return f"{lifetime_s / 86_400:,.0f} days ({lifetime_s / YEAR_S:.2f} years)"


def _show_drain(plan: RealPlan, name: str) -> str:
    drain_ma = plan.nodes[name].drain_ma
    total_ma = sum(drain_ma.values())
    largest = sorted(drain_ma, key=drain_ma.__getitem__, reverse=True)[:3]
    return "its charge goes to " + ", ".join(f"{cause} ({drain_ma[cause] / total_ma:.0%})" for cause in largest)
