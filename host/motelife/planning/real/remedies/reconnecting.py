"""Changes that may give cut-off nodes a path to the sink."""

import json
import math
from collections.abc import Callable, Iterator

from pydantic import ValidationError

from motelife.errors import Remedy
from motelife.model.changes import remedied, show_relays
from motelife.model.radios.table import RADIOS, usual_board
from motelife.model.reach.connection import Connection, range_m
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.rates import rates_of
from motelife.planning.real.network.reach import CutOffError
from motelife.planning.real.placement.anywhere import joining

_MOST_NAMED = 6  # nodes or links in one remedy


def reconnecting(scenario: RealScenario, error: CutOffError, should_stop: Callable[[], bool]) -> Iterator[Remedy]:
    """Those that keep every node and the fade margin come first."""
    channel, radio = scenario.channel, scenario.radio
    full_dbm = float(rates_of(radio.mode).power_dbm.max())
    if scenario.links is not None and error.unlisted:
        pairs = _some([json.dumps(pair, ensure_ascii=False) for pair in error.unlisted])
        yield Remedy(f"add {pairs} to `links`", (("links", (*scenario.links, *error.unlisted)),))
    if radio.max_power_dbm < full_dbm and error.short_db < math.inf:
        power = min(math.ceil(radio.max_power_dbm + error.short_db + 1), full_dbm)  # its steps are 1 dB apart
        yield Remedy(
            f"raise radio.max_power_dbm from {radio.max_power_dbm:g} to {power:g}, if your band allows that",
            (("radio.max_power_dbm", power),),
        )
    if (key := radio.REACH_KEY) and not radio.leaves_choice and (value := _first_that_connects(scenario)):
        yield Remedy(f"raise radio.{key} from {radio.mode_keys[key]} to {value}", ((f"radio.{key}", value),))
    if channel.measured is None and scenario.links is None:
        positions_m = scenario.positions_m()
        assert positions_m is not None
        relays_m = joining(positions_m, range_m(scenario), should_stop)
        if relays_m is not None:
            relays = show_relays(len(relays_m))
            yield Remedy(
                f"add {relays} with `motelife place`", relays=tuple((x, y, z) for x, y, z in relays_m.tolist())
            )
    for other in radio.all_channels if channel.measured_channels else ():
        if other != radio.channel:
            yield Remedy(f"set radio.channel, which carries the beacons, to {other}", (("radio.channel", other),))
    if error.short_db <= channel.fade_margin_db:
        margin_db = round(channel.fade_margin_db - error.short_db, 6)
        yield Remedy(
            f"lower channel.fade_margin_db from {channel.fade_margin_db:g} to {margin_db:g}",
            (("channel.fade_margin_db", margin_db),),
        )
    yield from _other_radios(scenario)


def _other_radios(scenario: RealScenario) -> Iterator[Remedy]:
    for model, kind in RADIOS.items():
        if model == scenario.radio.model:
            continue
        settings: dict[str, object] = {"radio.model": model}
        if scenario.board.model not in kind.WAKE_US:
            settings["board.model"] = usual_board(model)
        try:
            changed = remedied(scenario, Remedy(settings=tuple(settings.items())))
        except ValidationError:
            continue
        if kind.REACH_KEY and (value := _first_that_connects(changed)):
            settings[f"radio.{kind.REACH_KEY}"] = value
        elif not Connection(changed).holds_with(changed.radio):
            continue
        listed = ", ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items())
        yield Remedy(f"use the {kind.TITLE}, with {listed}", tuple(settings.items()))


def _first_that_connects(scenario: RealScenario) -> int | None:
    """The value of the radio's `REACH_KEY`, if there is one."""
    connection = Connection(scenario)
    radio = connection.first_that_holds()
    return radio.mode.keys[radio.REACH_KEY] if connection.holds_with(radio) else None


def leaving_out(scenario: RealScenario, error: CutOffError) -> Remedy:
    """The last resort. If it is the sink that reaches no one, another node takes its place."""
    lost, ids = set(error.lost), scenario.ids
    if len(ids) - len(lost) == 1:
        sink = error.lost[0]
        return Remedy(
            f"make node {sink} the sink and leave out node {scenario.sink}", (("sink", sink),), without=(scenario.sink,)
        )
    return Remedy(f"leave out node{'s' * (len(lost) > 1)} {_some(list(error.lost))}", without=error.lost)


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
