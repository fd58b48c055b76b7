"""Each node on its own serial port, through the fixture that users' tests have."""

from hil_tests.ladder import PERIOD_S, SLOTFRAME_S


def test_a_deployed_plan_runs_and_every_node_delivers_each_reading(motelife_network, ladder):
    network = motelife_network(ladder.plan("plan.json"))
    nodes = [network.node(name).status() for name in ladder.ids]
    assert [(node["id"], node["plan"], node["state"]) for node in nodes] == [
        (name, network.plan.id, "running") for name in ladder.ids
    ]
    relay, started_s, count = network.node(ladder.ids[1]), network.now_s, round(6 * SLOTFRAME_S / PERIOD_S)
    for name in ladder.ids[1:]:
        asked_s, readings = network.now_s, network.readings(name, count)
        assert [reading.seq for reading in readings] == list(range(readings[0].seq, readings[0].seq + count))
        assert asked_s <= readings[0].time_s and readings[-1].time_s <= network.now_s

    # Being asked keeps a node awake, for as long as the host takes.
    drain_ma = 3600 * relay.charge_mah() / (network.now_s - started_s)
    assert 0.7 < drain_ma / sum(network.plan.nodes[relay.id].drain_ma.values()) < 10
