"""Scenarios from TOML files and `--set` overrides."""

import copy
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from motelife.errors import InputError
from motelife.files.documents import key_set_by, parse_toml, table_opened_by
from motelife.files.sites.contents import Site, Wanted
from motelife.files.sites.formats import read_site
from motelife.files.sites.positions.evidence import CROWDED_M, spacing_of
from motelife.files.sites.positions.own import OwnCoordinates
from motelife.files.size_limits import MAX_SCENARIO_BYTES
from motelife.files.source import decode, opening_of, read_bytes, read_text
from motelife.files.stored.measured import caveat, measured_keys, standing_for
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.sensor_keys import (
    names_a_sensor,
    refuse_sensors,
    require_fit_for_the_radio,
    require_known_sensors,
    size_warnings,
    without_blank_sensors,
)
from motelife.files.stored.site_keys import for_links, for_nodes, with_keys_for_flags, with_site_keys
from motelife.files.stored.validation import Key, dotted, require_format, suggestion, validate
from motelife.files.tables.headings import LINK_ROLES
from motelife.files.tables.table import listed, quoted
from motelife.model.figures import BOARD_PROFILES, Board
from motelife.model.radios.radio import SITE_KEYS, RealRadio
from motelife.model.radios.table import RADIOS, radio_type
from motelife.model.reach.connection import Connection
from motelife.model.scenario import SCENARIO_FORMAT, SCENARIO_TYPES, RealDefaults, RealScenario, Scenario

S = TypeVar("S", bound=Scenario)
Sites = dict[tuple[Path, Wanted], Site]

PROFILE_FORMAT = 1
_PATH_LOSS_KEYS = ("path_loss_exponent", "loss_at_1m_db")


@dataclass(frozen=True)
class Loaded:
    """A scenario, with what it takes to write it again and to speak of it in the user's terms."""

    scenario: Scenario
    text: str  # of its file
    contents: dict[str, Any]  # the keys that were given, with overrides applied and files read
    wanted: Wanted  # how its file of nodes was read
    coordinates: OwnCoordinates


class ScenarioFile:
    """Gives a scenario for any overrides, and reads each file of nodes or levels only once."""

    def __init__(self, path: Path) -> None:
        text = _scenario_text(path)
        self._path, self._text = path, text
        self._contents = parse_toml(text, path)
        require_format(self._contents, SCENARIO_FORMAT, path)
        self._places = _lines_of_keys(text, path)
        self._sites: Sites = {}
        self._warned: set[str] = set()
        self.paths = {path}  # every file read so far, which no output may replace

    def load(self, overrides: Sequence[str] = ()) -> Scenario:
        """Files named in the scenario are relative to it; files named in overrides, to the working directory."""
        return self.load_whole(overrides).scenario

    def load_whole(self, overrides: Sequence[str] = ()) -> Loaded:
        contents, places = copy.deepcopy(self._contents), dict(self._places)
        draft = _Draft(contents, str(self._path), self._path.parent, places, sites=self._sites, paths=self.paths)
        draft.warned = self._warned
        return Loaded(_finish(draft, overrides), self._text, contents, draft.wanted, draft.coordinates)


def load_scenario(path: Path, overrides: Sequence[str] = ()) -> Scenario:
    return ScenarioFile(path).load(overrides)


def with_overrides(scenario: S, overrides: Sequence[str]) -> S:
    """A new board model or profile replaces the figures that came from the old model."""
    if not overrides:
        return scenario
    contents = scenario.model_dump(exclude_none=True)
    changes = dict(map(parse_override, overrides))
    if isinstance(scenario, RealScenario):
        contents["radio"] = scenario.radio.keys_before({k[-1]: v for k, v in changes.items() if k[0] == "radio"})
    if board := contents.get("board"):
        if ("board", "model") in changes:
            inherited = BOARD_PROFILES[board["model"]]
            board = {key: value for key, value in board.items() if key not in inherited or inherited[key] != value}
        if ("board", "profile") in changes:
            board |= _read_profile(Path(changes["board", "profile"]))
        contents["board"] = board
    draft = _Draft(contents, "--set")
    return _finish(draft, overrides, type(scenario))  # type: ignore[return-value]


def scenario_from(
    contents: dict[str, Any],
    name: str,
    overrides: Sequence[str] = (),
    sites: Sites | None = None,
    warned: set[str] | None = None,
) -> Scenario:
    """From what a scenario file would hold, but with rows allowed in place of files.

    `sites` are files already read, and `warned` gathers the warnings given, so that none is given twice.
    """
    return _finish(_Draft(contents, name, sites=sites or {}, warned=set() if warned is None else warned), overrides)


@dataclass
class _Draft:
    """A scenario's contents before validation, and where each part came from."""

    contents: dict[str, Any]
    name: str
    folder: Path = Path()
    places: dict[Key, str] = field(default_factory=dict)
    overridden: set[Key] = field(default_factory=set)
    sites: Sites = field(default_factory=dict)
    paths: set[Path] = field(default_factory=set)
    warned: set[str] = field(default_factory=set)
    wanted: Wanted = field(default_factory=Wanted)
    coordinates: OwnCoordinates = field(default_factory=OwnCoordinates)

    def place_of(self, key: Key) -> str:
        prefixes = (key[:length] for length in range(len(key), 0, -1))
        place = next((self.places[prefix] for prefix in prefixes if prefix in self.places), self.name)
        # Keys that disagree are blamed on their table, and any of them may have come from the command line.
        overrides = [self.places[each] for each in sorted(self.overridden) if key and each[:-1] == key]
        return " with ".join(dict.fromkeys([place, *overrides]))

    def table(self, name: str) -> dict[str, Any]:
        table = self.contents.get(name)
        return table if isinstance(table, dict) else {}

    def warn(self, warning: str) -> None:
        if warning not in self.warned:
            self.warned.add(warning)
            logging.getLogger("motelife").warning(f"{self.name}: {warning}")

    def file_at(self, key: Key, name: str) -> Path:
        path = Path(name) if key in self.overridden else self.folder / name
        if not os.path.exists(path) and "\\" in name:  # written on Windows
            path = self.folder / name.replace("\\", "/")
        if not os.path.exists(path):  # which, unlike Path's, also takes a name that is too long
            raise InputError(f"{self.place_of(key)}: {dotted(key)} names {path}, which does not exist.")
        self.paths.add(path)
        return path


def _scenario_text(path: Path) -> str:
    not_one = InputError(f"{path} is not a scenario. For a file of nodes, write one with: motelife init {path}")
    if path.name.endswith((".k7", ".k7.gz")):  # a trace would be refused for its size, not its kind
        raise not_one
    data = read_bytes(path, MAX_SCENARIO_BYTES)
    opening = opening_of(data)
    if opening.startswith("{") and '"lifetime"' in opening:
        raise InputError(f"{path} is a plan, where its scenario (TOML) is needed.")
    if opening.startswith(("{", "<", "PK\x03\x04")):
        raise not_one
    return decode(data, path)


def _finish(draft: _Draft, overrides: Sequence[str], model: type[Scenario] | None = None) -> Scenario:
    for override in overrides:
        _apply(draft, override)
    if model not in (None, kind := _scenario_type(draft)):
        raise InputError(
            f"{draft.place_of(('radio', 'model'))}: the ideal radio and the real ones have other keys in every table. "
            "Write another scenario."
        )
    model = kind
    _refuse_booleans_as_numbers(draft)
    _merge_profile(draft)
    _embed_site(draft, model)
    (require_known_sensors if model is RealScenario else refuse_sensors)(draft.contents, draft.place_of)
    _read_ids_as_text(draft)
    _require_known_ids(draft)
    scenario = validate(model, draft.contents, draft.place_of)
    if isinstance(scenario, RealScenario) and (key := scenario.radio.REACH_KEY) and key not in draft.table("radio"):
        scenario = scenario.model_copy(update={"radio": Connection(scenario).first_that_holds()})
    if warning := _crowding(scenario):
        draft.warn(warning)
    if isinstance(scenario, RealScenario) and scenario.sensors:
        require_fit_for_the_radio(scenario, draft.place_of)
        for warning in size_warnings(scenario):
            draft.warn(warning)
    return scenario


def _crowding(scenario: Scenario) -> str | None:
    """Degrees or kilometres that passed for metres. The ideal radio's lengths have no unit."""
    if not isinstance(scenario, RealScenario) or scenario.channel.measured is not None:
        return None
    positions_m = scenario.positions_m()
    assert positions_m is not None
    if (spacing_m := min(map(spacing_of, (positions_m, _seen_from_above(positions_m))))) >= CROWDED_M:
        return None
    return (
        f"the nodes are typically {100 * spacing_m:.2g} cm apart. If the coordinates are degrees or kilometres, "
        "say so with `motelife init --crs`."
    )


def _seen_from_above(positions_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """Heights in metres would hide that the rest is in degrees. One mast is left as it is."""
    spots = np.unique(positions_m[:, :2], axis=0)
    return spots if len(spots) > 1 else positions_m


def _apply(draft: _Draft, override: str) -> None:
    key, value = parse_override(override)
    table = draft.contents.setdefault(key[0], {}) if len(key) == 2 else draft.contents
    if not isinstance(table, dict):
        raise InputError(f"--set {override}: {key[0]} is not a table.")
    if key == ("channel", "measured"):  # a survey takes the place of the path-loss law
        for name in _PATH_LOSS_KEYS:
            table.pop(name, None)
        if ("channel", "lossy") not in draft.overridden:  # the old list was about another trace
            table.pop("lossy", None)
        for role in LINK_ROLES:
            if ("columns", role) not in draft.overridden:  # and so were the headings
                draft.table("columns").pop(role, None)
    if key == ("channel", "gains"):  # as do the ideal radio's gains
        for name in ("path_loss_exponent", "gain_at_1m"):
            if ("channel", name) not in draft.overridden:
                table.pop(name, None)
    if key == ("radio", "model") and str(value) in RADIOS and table.get("model", value) != value:
        for name in radio_type(table).model_fields.keys() - set(SITE_KEYS):
            if ("radio", name) not in draft.overridden:
                table.pop(name, None)
    moves_home = key == ("radio", "channels") and isinstance(value, list) and table.get("channel") not in value
    if moves_home and ("radio", "channel") not in draft.overridden:  # to the first of the new channels
        table.pop("channel", None)
    table[key[-1]] = value
    if key[0] == "sensors":  # the file's lines for the table that this replaces
        draft.places = {each: place for each, place in draft.places.items() if each[: len(key)] != key}
    draft.places[key] = f"--set {override}"
    draft.places.setdefault(key[:1], draft.places[key])
    draft.overridden.add(key)


def _scenario_type(draft: _Draft) -> type[Scenario]:
    radio = draft.table("radio")
    model = radio.get("model")
    if isinstance(model, str) and model in SCENARIO_TYPES:
        return SCENARIO_TYPES[model]
    choices = " or ".join(", ".join(f'"{name}"' for name in SCENARIO_TYPES).rsplit(", ", 1))
    if model is not None:
        hint = suggestion(str(model), SCENARIO_TYPES)
        raise InputError(
            f'{draft.place_of(("radio", "model"))}: radio.model must be {choices}, but is "{model}".{hint}'
        )
    keys: list[Key] = [("radio", name) for name in radio]
    for key in keys or [(name,) for name in draft.contents if name != "radio"]:
        if hint := suggestion(str(key[-1]), ["model" if radio else "radio"]):
            raise InputError(f'{draft.place_of(key)}: unknown key "{dotted(key)}".{hint}')
    raise InputError(f"{draft.name}: radio.model is missing. Add a [radio] table with model = {choices}.")


def _refuse_booleans_as_numbers(draft: _Draft) -> None:
    """pydantic would read `true` as 1."""
    fields = Board.model_fields | RealRadio.model_fields | RealDefaults.model_fields
    switches = {key for key, about in fields.items() if about.annotation is bool}
    for name in draft.contents:
        for key, value in draft.table(name).items():
            if isinstance(value, bool) and key not in switches:
                raise InputError(f"{draft.place_of((name, key))}: {name}.{key} cannot be true or false.")


def _merge_profile(draft: _Draft) -> None:
    board, key = draft.table("board"), ("board", "profile")
    if "profile" in board:
        path = draft.file_at(key, str(board.pop("profile")))
        figures = _read_profile(path)
        draft.places |= {("board", name): str(path) for name in figures.keys() - board.keys()}
        draft.contents["board"] = figures | board


def _read_profile(path: Path) -> dict[str, Any]:
    contents = parse_toml(read_text(path, MAX_SCENARIO_BYTES), path)
    require_format(contents, PROFILE_FORMAT, path)
    if not isinstance(board := contents.get("board"), dict) or contents.keys() - {"format", "board"}:
        raise InputError(f"{path} is not a board profile, which holds only format = 1 and a [board] table.")
    return board


def _embed_site(draft: _Draft, model: type[Scenario]) -> None:
    """Replaces the names of files by what they hold."""
    contents, channel = draft.contents, draft.table("channel")
    wanted = wanted_by(model, positions=not {"measured", "gains"} & channel.keys())
    if model is RealScenario and "sensor" in draft.table("columns"):
        wanted = _with_sensor(wanted)
    has_file = isinstance(contents.get("nodes"), str) or isinstance(channel.get("measured"), str)
    for key in ("crs", "columns"):
        if key in contents and not has_file:
            raise InputError(f"{draft.place_of((key,))}: {key} says how to read a file of nodes, and none is named.")
    wanted = with_site_keys(wanted, contents.pop("crs", None), contents.pop("columns", {}), draft.place_of)
    if isinstance(name := contents.get("nodes"), str):
        site = _read_nodes(draft, path := draft.file_at(("nodes",), name), for_nodes(wanted))
        if site.levels and wanted.positions:
            place = draft.place_of(("nodes",))
            raise InputError(f"{place}: {path} holds measured levels, not positions. Name it as channel.measured.")
        _embed_nodes(draft, site)
        draft.wanted, draft.coordinates = wanted, site.coordinates
    if isinstance(name := channel.get("measured"), str):
        trace = _embed_levels(draft, draft.file_at(("channel", "measured"), name), for_links(wanted))
        if trace.tx_dbm is not None and ("channel", "measured_tx_dbm") not in draft.overridden:
            if ("channel", "measured") in draft.overridden:  # the old figure was about another trace
                channel.pop("measured_tx_dbm", None)
            channel.setdefault("measured_tx_dbm", trace.tx_dbm)
        if "nodes" not in contents:
            _embed_nodes(draft, trace)


def _embed_levels(draft: _Draft, path: Path, wanted: Wanted) -> Site:
    channel, radio, key = draft.table("channel"), draft.table("radio"), ("channel", "measured_channels")
    several, named = _whole_numbers(radio.get("channels")), _whole_numbers(channel.get("measured_channels"))
    used = several or _whole_numbers([radio.get("channel", radio_type(radio).model_fields["channel"].default)])
    wanted = replace(wanted, channels=tuple(sorted({*several, *named})))
    trace = _read_site(draft, path, wanted)
    if not trace.levels:
        raise InputError(f"{path} holds no measured levels. It needs the columns src, dst and rssi.")
    is_new_trace = ("channel", "measured") in draft.overridden and key not in draft.overridden
    if is_new_trace and not set(named) <= set(trace.channels):  # the list was about another trace
        named = channel.pop("measured_channels")[:0]
    chosen = standing_for(trace, used, named, path, draft.place_of(key))
    if (warning := caveat(trace, used, chosen, path)) and warning not in draft.warned:
        draft.warned.add(warning)
        logging.getLogger("motelife").warning(warning)
    own = {name: channel[name] for name in ("lossy", "measured_channels") if name in channel}
    channel |= {name: value for name, value in measured_keys(trace, chosen).items() if name not in own}
    return trace


def _whole_numbers(value: Any) -> tuple[int, ...]:
    """Empty for anything else, which validation then refuses."""
    is_list = isinstance(value, list | tuple) and all(type(each) is int for each in value)
    return tuple(value) if is_list else ()


def wanted_by(model: type[Scenario], *, positions: bool = True) -> Wanted:
    defaults: Any = model.model_fields["defaults"].annotation
    return Wanted(tuple(key for key in defaults.model_fields if key != "sensor"), positions)


def _with_sensor(wanted: Wanted) -> Wanted:
    return replace(wanted, keys=(*wanted.keys, "sensor"))


def _read_nodes(draft: _Draft, path: Path, wanted: Wanted) -> Site:
    """A column headed "sensor" often holds ids or makes. It sets the key only if it names one of `[sensors]`."""
    names = draft.table("sensors")
    if "sensor" in wanted.keys or not names:
        return without_blank_sensors(_read_site(draft, path, wanted), names)
    site = _read_site(draft, path, _with_sensor(wanted))
    cells = [node.fields["sensor"] for node in without_blank_sensors(site, names).nodes if "sensor" in node.fields]
    if cells and not names_a_sensor(site, names):
        site = _read_site(draft, path, wanted)
        if cells[0] not in site.ids:
            hint = suggestion(cells[0], names) or ' To say that this is meant, write columns.sensor = "none".'
            draft.warn(f'the column "sensor" of {path} is not used, as it names none of [sensors].{hint}')
    return without_blank_sensors(site, names)


def _read_site(draft: _Draft, path: Path, wanted: Wanted) -> Site:
    if (path, wanted) not in draft.sites:
        try:
            draft.sites[path, wanted] = read_site(path, wanted)
        except InputError as error:
            raise InputError(with_keys_for_flags(str(error))) from None
        given = {each for key, site in draft.sites.items() if key != (path, wanted) for each in site.warnings}
        for warning in (each for each in draft.sites[path, wanted].warnings if each not in given):
            logging.getLogger("motelife").warning(with_keys_for_flags(warning))
    return draft.sites[path, wanted]


def _embed_nodes(draft: _Draft, site: Site) -> None:
    draft.contents["nodes"] = [node.fields for node in site.nodes]
    draft.places |= {("nodes", i): node.place for i, node in enumerate(site.nodes)}


def _require_known_ids(draft: _Draft) -> None:
    """The model checks this too, but knows neither the line nor what was meant."""
    contents = draft.contents
    nodes, links = contents.get("nodes"), contents.get("links")
    if not isinstance(nodes, list | tuple) or not all(isinstance(node, dict) for node in nodes):
        return
    ids = dict.fromkeys(str(node.get("id")) for node in nodes)
    named = [("sink", "the sink", contents.get("sink"))]
    if isinstance(links, list):
        named += [("links", "the link end", end) for link in links if isinstance(link, list) for end in link]
    for key, role, name in named:
        if isinstance(name, str) and name not in ids:
            hint = suggestion(name, ids) or f" They are {listed(list(ids), quoted)}."
            raise InputError(f"{draft.place_of((key,))}: {role} {quoted(name)} is not among the nodes.{hint}")


def _read_ids_as_text(draft: _Draft) -> None:
    def text(name: Any) -> Any:
        return str(name) if type(name) is int else name

    contents = draft.contents
    if "sink" in contents:
        contents["sink"] = text(contents["sink"])
    if isinstance(links := contents.get("links"), list):
        contents["links"] = [[text(end) for end in link] if isinstance(link, list) else link for link in links]
    if isinstance(gains := draft.table("channel").get("gains"), list):
        rows = [[*map(text, row[:2]), *row[2:]] if isinstance(row, list) else row for row in gains]
        contents["channel"]["gains"] = rows


def _lines_of_keys(text: str, path: Path) -> dict[Key, str]:
    """tomllib keeps no positions, so this finds the plain `[table]` and `key =` lines."""
    places: dict[Key, str] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if opened := table_opened_by(line):
            table = opened
            places[table] = f"{path}, line {number}"
            places.setdefault(table[:1], places[table])
        elif key := key_set_by(line):
            places[(*table, *key)] = f"{path}, line {number}"
    return places
