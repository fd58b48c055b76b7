"""The commented scenario that `init` writes for a user's file."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from motelife.errors import InputError
from motelife.files.documents import toml_key, toml_value
from motelife.files.sites.contents import Site
from motelife.files.sites.formats import read_site
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.scenario import scenario_from, wanted_by
from motelife.files.stored.site_keys import for_links, for_nodes, with_site_keys
from motelife.files.stored.starter_radio import as_surveyed_note, guessed_region, region_doubt, why_this_radio
from motelife.model.node_figures import most_payload_bytes
from motelife.model.radios.table import DEFAULT_RADIO, RADIOS, usual_board
from motelife.model.reach.connection import Connection
from motelife.model.scenario import SCENARIO_FORMAT, RealScenario

Key = tuple[str, ...]

_PATH_LOSS: dict[Key, Any] = {("channel", "path_loss_exponent"): 3.5, ("channel", "loss_at_1m_db"): 40}
_TRACE_POWER: Key = ("channel", "measured_tx_dbm")
_REGION: Key = ("radio", "region")
_BACKUPS: Key = ("frame", "backup_parents")
_MODEL: Key = ("radio", "model")
MEANINGS: dict[Key, str] = {
    ("sink",): "the node on mains power that collects the readings",
    ("nodes",): "the nodes' positions",
    ("crs",): "the coordinate system of those positions",
    ("channel", "measured"): "the levels measured between the nodes",
    _TRACE_POWER: "the transmit power at which the levels were measured",
    ("channel", "path_loss_exponent"): "2 in free space, 3 to 4 indoors or near the ground",
    ("channel", "loss_at_1m_db"): "the path loss at one metre",
    ("channel", "fade_margin_db"): "signal that every link keeps in reserve",
    ("channel", "measured_channels"): "the trace's channels that stand for radio.channels",
    _MODEL: f"the transceiver: {' or '.join(RADIOS)}",
    _REGION: "whose rules apply: eu868, eu869, us915, us915-low or none",
    **{("radio", key): meaning for radio in RADIOS.values() for key, meaning in radio.MODE_MEANINGS.items()},
    ("radio", "band"): "in MHz",
    ("radio", "channel"): "which carries the beacons",
    ("radio", "channels"): "links hop among these, and the first carries the beacons",
    ("board", "model"): "a nucleo can last years, pico is easier to start on",
    _BACKUPS: "1 gives nodes a second way to the sink, 0 lasts a little longer",
    ("defaults", "payload_bytes"): "the size of one reading",
    ("defaults", "period_s"): "the time between a node's readings",
    ("defaults", "battery_mah"): "each node's battery",
}
_CHANNEL_KEYS = (("radio", "channel"), ("radio", "channels"), ("channel", "measured_channels"))
_FILE_KEYS = (("nodes",), ("channel", "measured"), ("board", "profile"))
_SINK_CANDIDATES = 200


@dataclass(frozen=True)
class Starter:
    text: str
    site: Site
    sink: str
    assumed: dict[Key, Any]
    notes: tuple[str, ...]  # on what was read and what was guessed


class _Trial(NamedTuple):
    """The site with one radio."""

    scenario: RealScenario
    guesses: dict[Key, Any]
    notes: list[str]


def starter_scenario(source: Path, target: Path, overrides: Sequence[str] = ()) -> Starter:
    """A valid scenario, to be saved as `target`, that points at `source`."""
    settings = dict(map(parse_override, overrides))
    columns = {key[1]: heading for key, heading in settings.items() if key[:-1] == ("columns",)}
    wanted = with_site_keys(wanted_by(RealScenario), settings.get(("crs",)), columns, lambda key: "init")
    site = read_site(source, wanted)
    known: dict[Key, Any] = {("channel", "measured") if site.levels else ("nodes",): str(source)}
    if site.tx_dbm is not None:
        known[_TRACE_POWER] = site.tx_dbm
    surveyed = _as_surveyed(site.radio, settings)
    known |= surveyed | settings
    as_read = for_links(replace(wanted, positions=False)) if site.levels else for_nodes(wanted)
    sink, sites, warned = central_node(site), {(source, as_read): site}, set[str]()

    def with_radio(model: str) -> _Trial:
        guesses = {("sink",): sink} | starting_values(model, measured=("channel", "measured") in known)
        guesses[_BACKUPS] = 1  # a new site gets them, while a scenario that leaves the key out keeps its meaning
        notes = []
        if _REGION not in known:
            radio = {key[-1]: value for key, value in (guesses | known).items() if key[:-1] == ("radio",)}
            guesses[_REGION], note = guessed_region(site, radio)
            notes.append(note)
        elif doubt := region_doubt(site, str(known[_REGION])):
            notes.append(doubt)
        contents = nested(guesses | {key: known[key] for key in known if key in MEANINGS})
        scenario = scenario_from(contents, "init", overrides, sites, warned)
        assert isinstance(scenario, RealScenario)
        if key := scenario.radio.REACH_KEY:
            guesses["radio", key] = scenario.radio.mode_keys[key]
        return _Trial(scenario, guesses, notes)

    chosen, why = _choose_radio(with_radio, known)
    if _MODEL in surveyed and all(known[key] == value for key, value in surveyed.items()):
        why = as_surveyed_note(chosen.scenario, Connection(chosen.scenario))
    assumed = {key: value for key, value in chosen.guesses.items() if key not in known}
    given = assumed | known
    values = {key: given[key] for key in (*MEANINGS, *given) if key in given}
    for key in values.keys() & _FILE_KEYS:
        values[key] = _relative(Path(values[key]), target)
    notes = (*site.notes, *site.warnings, why, *chosen.notes)
    return Starter(_toml(values, assumed), site, values["sink",], assumed, notes)


def _choose_radio(with_radio: Callable[[str], _Trial], known: dict[Key, Any]) -> tuple[_Trial, str]:
    """Of the radios that suit the known keys: the first that connects the site, or else the first. And why."""
    if known.get(_MODEL) == "ideal":
        raise InputError("init writes scenarios for the real radios. For the ideal radio, see docs/scenario.md.")
    own_keys = {key[-1] for key in known if key[:-1] == ("radio",)}
    models = [model for model, radio in RADIOS.items() if own_keys <= radio.model_fields.keys()] or [DEFAULT_RADIO]
    if _MODEL in known:  # the loader refuses an unknown one
        models = [known[_MODEL] if str(known[_MODEL]) in RADIOS else DEFAULT_RADIO]
    trials: list[_Trial] = []
    refusals, connection = [], None
    for model in models:
        try:
            trial = with_radio(model)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        if trials and trial.scenario.column("payload_bytes").max() > most_payload_bytes(trial.scenario.radio.phy):
            continue
        trials.append(chosen := trial)
        connection = connection or Connection(chosen.scenario)
        if connection.holds_with(chosen.scenario.radio):
            break
        chosen = trials[0]
    if not connection:
        raise refusals[0]
    return chosen, why_this_radio(chosen.scenario, [each.scenario for each in trials], connection)


def _as_surveyed(radio: dict[str, Any], settings: dict[Key, Any]) -> dict[Key, Any]:
    """The keys that the nodes were flashed with. Channels go with their mode and band, so those may void them."""
    if settings.get(_MODEL, model := radio.get("model", DEFAULT_RADIO)) != model:
        radio = {key: value for key, value in radio.items() if key == "band"}
    keys: dict[Key, Any] = {("radio", key): value for key, value in radio.items()}
    is_renumbered = any(settings.get(key, keys[key]) != keys[key] for key in keys.keys() - set(_CHANNEL_KEYS))
    if is_renumbered or not settings.keys().isdisjoint(_CHANNEL_KEYS):
        return {key: value for key, value in keys.items() if key not in _CHANNEL_KEYS}
    return keys | ({("channel", "measured_channels"): radio["channels"]} if "channels" in radio else {})


def starting_values(model: str, *, measured: bool) -> dict[Key, Any]:
    """What is assumed for a real radio, with measured levels or with positions."""
    payload_bytes, period_s = RADIOS[model].USUAL_READINGS
    return ({_TRACE_POWER: 0} if measured else _PATH_LOSS) | {
        ("channel", "fade_margin_db"): 6,
        _MODEL: model,
        ("board", "model"): usual_board(model),
        ("defaults", "payload_bytes"): payload_bytes,
        ("defaults", "period_s"): period_s,
        ("defaults", "battery_mah"): 2500,
    }


def nested(values: dict[Key, Any]) -> dict[str, Any]:
    """From {("board", "model"): ...} to {"board": {"model": ...}}."""
    contents: dict[str, Any] = {}
    for key, value in values.items():
        (contents.setdefault(key[0], {}) if len(key) == 2 else contents)[key[-1]] = value
    return contents


def central_node(site: Site) -> str:
    """The node nearest the centroid or, in a trace, the one with the fewest hops to the rest."""
    if site.levels:
        return _best_connected(site)
    points_m = np.array([[node.fields.get(axis, 0.0) for axis in "xyz"] for node in site.nodes])
    return site.ids[int(np.linalg.norm(points_m - points_m.mean(axis=0), axis=1).round(6).argmin())]


def _best_connected(site: Site) -> str:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    index = {name: i for i, name in enumerate(site.ids)}
    count = len(index)
    # A hop costs 1, and a little more if it is weak, which settles ties. Only pairs heard both ways are links.
    costs = [1 - level_dbm / 1000 for _, _, level_dbm in site.levels]
    ends = [index[src] for src, _, _ in site.levels], [index[dst] for _, dst, _ in site.levels]
    heard = csr_array((costs, ends), shape=(count, count))
    links = heard.multiply(heard.T).tocsr()
    candidates = np.argsort(-np.diff(links.indptr), kind="stable")[:_SINK_CANDIDATES]
    totals = np.minimum(dijkstra(links, indices=candidates), 2 * count).sum(axis=1)
    return site.ids[int(candidates[totals.argmin()])]


def _relative(path: Path, scenario: Path) -> str:
    """Relative where the two files could move together, and otherwise absolute."""
    absolute, folder = path.parent.resolve() / path.name, scenario.parent.resolve()
    shares_a_folder = absolute.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(absolute, folder) if shares_a_folder else absolute).as_posix()


def _toml(values: dict[Key, Any], assumed: dict[Key, Any]) -> str:
    lines = [
        '# A motelife scenario. Check each value marked "assumed": the predicted lifetime rests on it.',
        f"format = {SCENARIO_FORMAT}",
    ]
    for table in dict.fromkeys([(), *(key[:-1] for key in values)]):
        if table:
            lines += ["", f"[{table[0]}]"]
        if table == ("defaults",):
            lines.append("# A column with the same name in the file of nodes gives a node its own value.")
            if ("defaults", "chemistry") not in values:
                lines.append('# For real cells, add chemistry = "li-socl2", "lithium-aa" or "alkaline".')
        for key in (key for key in values if key[:-1] == table):
            remark = ("assumed: " if key in assumed else "") + MEANINGS.get(key, "")
            setting = f"{toml_key(key[-1])} = {toml_value(values[key])}"
            lines.append(f"{setting:<27} # {remark}" if remark else setting)
    return "\n".join(lines) + "\n"
