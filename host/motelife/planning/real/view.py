"""A plan as tables and figures show it."""

import numpy as np

from motelife.model.figures import NOISE_FLOOR_DBM
from motelife.model.gains import real_gains_db
from motelife.model.real_plan import RealPlan
from motelife.model.view import BurstView, LinkView, NodeView, PlanView
from motelife_protocol.phy.ofdm import SENSITIVITY_DBM


def view(plan: RealPlan) -> PlanView:
    return PlanView(
        nodes=tuple(NodeView(name, budget.lifetime, dict(budget.drain_ma)) for name, budget in plan.nodes.items()),
        links=tuple(_links(plan)),
        bursts=tuple(BurstView(t.tx, t.rx, t.start_us / 1e6, t.length_us / 1e6) for t in plan.transmissions),
        slotframe_length=plan.frame_s,
        time_unit="s",
        drain_unit="mA",
        load_unit="readings/s",
        lifetime_unit="days",
        lifetime_scale=1 / 86_400,
        required_margin_db=plan.scenario.channel.fade_margin_db,
        beacons=tuple(BurstView(b.node, "", b.start_us / 1e6, b.length_us / 1e6) for b in plan.beacons),
    )


def _links(plan: RealPlan) -> list[LinkView]:
    """Each link, with the margin of its data packets against the louder end of each other link in the slot."""
    gains_db, index = real_gains_db(plan.scenario), plan.scenario.index()
    links = []
    for slot in plan.slots:
        for sent in slot:
            to_receiver_db = gains_db[:, index[sent.rx]]
            others_dbm = [
                max(
                    other.power_dbm + to_receiver_db[index[other.tx]],
                    other.ack_power_dbm + to_receiver_db[index[other.rx]],
                )
                for other in slot
                if other is not sent
            ]
            noise_rise_db = 10 * np.log10(1 + sum(10 ** ((dbm - NOISE_FLOOR_DBM) / 10) for dbm in others_dbm))
            margin_db = sent.power_dbm + to_receiver_db[index[sent.tx]] - noise_rise_db - SENSITIVITY_DBM[sent.mcs]
            setting = f"MCS {sent.mcs}, {sent.power_dbm:g} dBm"
            links.append(LinkView(sent.tx, sent.rx, sent.packets / plan.frame_s, float(margin_db), setting))
    return links
