"""What cannot be planned is refused with its cause, and what is planned keeps to the board and the region."""

import pickle

import pytest

from motelife import synthetic
from motelife.errors import InfeasibleError
from motelife.model.node_figures import queue_bytes
from motelife_protocol.link.blocks import OFFSET_BYTES
from tests.planning.real.sites import plan, site


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (synthetic.chain(3, defaults={"period_s": 0.04, "payload_bytes": 240}), "more traffic than fits"),
        (synthetic.field(5, defaults={"period_s": 0.3}, board={"serial_bytes_per_s": 960}), "more traffic than fits"),
        (synthetic.chain(3, radio={"duty_cycle": 0.001}, defaults={"period_s": 1}), "node 1 needs a duty cycle"),
        (synthetic.chain(3, frame={"length_s": 50}, defaults={"period_s": 0.5}), "node 1 would hold"),
        (synthetic.chain(3, frame={"length_s": 60}), "and the limit is 60 s"),
        (synthetic.chain(2, defaults={"period_s": 0.5, "sample_ms": 750}), "no time for a reading"),
    ],
)
def test_a_load_that_cannot_be_carried_is_refused_with_its_cause(scenario, words):
    with pytest.raises(InfeasibleError, match=words) as refusal:
        plan(scenario)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_best_finds_routes_within_a_duty_cycle_that_the_baseline_breaks():
    nodes = [(0, 0), (90, 10), (100, -30), (180, 0), (190, 20)]
    scenario = site(nodes, radio={"duty_cycle": 0.0072}, defaults={"period_s": 1})
    with pytest.raises(InfeasibleError, match="node 1 needs a duty cycle"):
        plan(scenario, "min-energy")
    assert any(sent.rx == "2" for sent in plan(scenario).transmissions)


def test_the_slotframe_shortens_until_every_queue_holds_its_load():
    made = plan(synthetic.chain(6, board={"queue_bytes": 4096}, defaults={"period_s": 2}))
    assert made.frame_s < 15
    for sent in made.transmissions:
        assert sent.max_packets * (OFFSET_BYTES + 64) <= 0.75 * queue_bytes(made.scenario.board, 3)


def test_no_setting_exceeds_the_regional_power_limit():
    made = plan(synthetic.field(6, radio={"max_power_dbm": 2.5}))
    powers = ("power_dbm", "ack_power_dbm", "max_power_dbm", "max_ack_power_dbm")
    assert 1.5 <= max(getattr(sent, name) for sent in made.transmissions for name in powers) <= 2.5


def test_a_link_must_hold_in_both_directions():
    levels = [("1", "0", -70), ("0", "1", -125), ("1", "2", -90), ("2", "1", -90), ("2", "0", -90), ("0", "2", -90)]
    channel = {"path_loss_exponent": None, "loss_at_1m_db": None, "measured": levels, "measured_tx_dbm": 0}
    made = plan(synthetic.chain(2, channel=channel))
    assert [(sent.tx, sent.rx) for sent in made.transmissions] == [("1", "2"), ("2", "0")]


def test_only_listed_links_are_used():
    made = plan(site([(0, 0), (20, 0), (40, 0)], links=[("1", "2"), ("2", "0")]))
    assert [(sent.tx, sent.rx) for sent in made.transmissions] == [("1", "2"), ("2", "0")]
