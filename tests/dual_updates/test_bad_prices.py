"""Whatever a node hears, it keeps to its slots and its power limit. `Bench.run` asserts both for every transmission."""

import math
import random

import pytest

from motelife_protocol import dual_updates as wire
from tests.dual_updates.bench import bench_for, with_values
from tests.dual_updates.plans import capped, paper_plan

WILD = [3e38, -3e38, 1e18, 1e9, 0.0, 1e-38, -1.0]
PATIENCE_ROUNDS = 30  # the firmware's own, and the depth of these networks


@pytest.fixture(scope="module")
def plan():
    return capped(paper_plan("rhombus-source-2-off", "adaptive"), 0.8)


def scrambler(values, share=0.3):
    draw = random.Random(0)
    return lambda address, packet: [
        with_values(packet, lambda own: draw.choice(values) if draw.random() < share else own)
    ]


def follows_plan(bench, observed):
    return len(observed.transmissions) == len(bench.sends) and all(
        (sent.rate, sent.power) == pytest.approx((planned.rate, planned.power), rel=1e-6, abs=1e-9)
        for sent in observed.transmissions
        for planned in [bench.sends[sent.slot, sent.tx, sent.rx]]
    )


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
@pytest.mark.parametrize("update", [wire.FAST, wire.SUBGRADIENT], ids=["fast", "subgradient"])
def test_wild_prices_break_no_limit(plan, update, runtime):
    with bench_for(plan, update, runtime) as bench:
        bench.run(10)
        bench.tamper = scrambler([*WILD, *WILD, math.nan, math.inf])
        powers = [sent.power for _ in range(60) for sent in bench.run(1).transmissions]
        assert len(powers) == 60 * len(bench.sends)
        assert max(powers) == pytest.approx(bench.site.max_power, rel=2e-3)


def test_without_a_cap_wild_prices_still_give_finite_powers():
    with bench_for(paper_plan("line-shannon", "periodic")) as bench:
        bench.tamper = scrambler(WILD)
        assert all(math.isfinite(sent.power) for _ in range(60) for sent in bench.run(1).transmissions)


def test_the_nodes_recover_from_wild_prices(plan):
    with bench_for(plan) as bench:
        bench.tamper = scrambler(WILD)
        assert bench.lifetime(bench.run(20)) != pytest.approx(plan.lifetime, rel=0.02)
        bench.tamper = None
        assert bench.lifetime(bench.run(500)) == pytest.approx(plan.lifetime, rel=0.01)


def test_one_wild_level_does_not_call_for_full_power():
    with bench_for(paper_plan("rhombus", "adaptive")) as bench:
        before = max(sent.power for sent in bench.run(40).transmissions)
        bench.tamper = lambda address, packet: [
            with_values(packet, lambda own: 3e38) if wire.decode_header(packet)[0] == wire.FEEDBACK else packet
        ]
        bench.run(1)
        bench.tamper = None
        assert max(sent.power for _ in range(10) for sent in bench.run(1).transmissions) < 100 * before


def replayer():
    first = {}
    return lambda address, packet: [first.setdefault(wire.decode_header(packet)[:3], packet)]


@pytest.mark.parametrize(
    "tamper",
    [
        lambda address, packet: [],
        lambda address, packet: [with_values(packet, lambda own: math.nan)],
        lambda address, packet: [packet[:-4], packet + bytes(4), packet[:3], b""],
        replayer(),
    ],
    ids=["silence", "not a number", "wrong sizes", "stale"],
)
def test_without_fresh_prices_the_nodes_follow_the_plan_until_prices_return(tamper):
    plan = paper_plan("rhombus", "min-energy")
    with bench_for(plan) as bench:
        assert not follows_plan(bench, bench.run(2))
        bench.tamper = tamper
        assert follows_plan(bench, bench.run(PATIENCE_ROUNDS))
        assert len(bench.network.on_plan()) == len({tx for _, tx, _ in bench.sends})
        bench.tamper = None
        bench.run(2)
        assert bench.network.on_plan() == []


def test_only_the_nodes_that_are_cut_off_fall_back():
    with bench_for(paper_plan("line", "periodic")) as bench:
        bench.run(10)
        bench.network.kill(bench.site.ids.index("4"))
        bench.run(PATIENCE_ROUNDS + 5)
        assert [bench.site.ids[address] for address in bench.network.on_plan()] == ["1", "2", "3"]
