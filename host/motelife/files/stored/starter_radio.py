"""The radio and the region that `init` writes, and the sentences that say why."""

from collections.abc import Mapping, Sequence
from typing import Any

from motelife.errors import InputError
from motelife.files.sites.contents import Site
from motelife.files.stored.validation import validate
from motelife.model.radios.radio import RealRadio
from motelife.model.radios.table import radio_type
from motelife.model.reach.connection import Connection, range_m
from motelife.model.scenario import RealScenario
from motelife.model.spectrum.territories import TERRITORIES, territory_at

_UNBOUND = (
    "Nothing will hold the network to any rules: set radio.band, channel, max_power_dbm and duty_cycle as yours ask."
)


def why_this_radio(chosen: RealScenario, tried: Sequence[RealScenario], connection: Connection) -> str:
    """`tried` has the site with each radio that was asked about, in order."""
    radio, gap_m = chosen.radio, connection.widest_gap_m
    others = [each for each in tried if each is not chosen]

    def reach(scenario: RealScenario) -> str:
        caveat = " under the assumed channel" * (scenario is chosen)
        reaches = "" if gap_m is None else f", which reaches {range_m(scenario):,.0f} m{caveat},"
        return f"{_named(scenario.radio)}{reaches}"

    gap = "" if gap_m is None else f" The widest gap to cross is {gap_m:,.0f} m."
    if not connection.holds_with(radio):
        nor = "".join(f" So does the {reach(each).removesuffix(',')}." for each in others)
        relays = " `motelife place` adds relays." if chosen.channel.measured is None else ""
        fewer = f" It needs fewer if you run `init` with --set radio.model={tried[-1].radio.model}."
        return f"The {reach(chosen)} leaves some nodes cut off.{nor}{gap}{relays}{fewer * bool(others and relays)}"
    if not others:
        return f"The {reach(chosen)} connects every node.{gap}"
    short = "".join(f" The {reach(each)} would need relays." for each in others)
    return f"The radio is the {reach(chosen)} as that connects every node.{gap}{short}"


def as_surveyed_note(scenario: RealScenario, connection: Connection) -> str:
    radio = scenario.radio
    note = f"The radio is the {radio.TITLE} in {radio.mode.name}, as in the survey."
    if radio.REACH_KEY and connection.holds_with(least := connection.first_that_holds()):
        key, is_frailer = radio.REACH_KEY, min(least.mode.sensitivity_dbm) > min(radio.mode.sensitivity_dbm)
        if is_frailer:
            note += (
                f" radio.{key} = {least.mode_keys[key]} would do, and be faster, but the nodes need flashing for it."
            )
    return note


def _named(radio: RealRadio) -> str:
    return radio.TITLE + (f" with {radio.REACH_KEY} = {radio.mode_keys[radio.REACH_KEY]}" if radio.REACH_KEY else "")


def region_doubt(site: Site, region: str) -> str | None:
    """For a region that the user has named."""
    place = _place_of(site)
    found = place and territory_at(*place)
    if not found or region in ("none", *TERRITORIES[found][1]):
        return None
    usual = TERRITORIES[found][1][0]
    return f'The site is in {found}, where radio.region "{region}" does not apply. There it is usually "{usual}".'


def _place_of(site: Site) -> tuple[float, float] | None:
    """The first latitude and longitude that it has."""
    places = ((node.fields.get("lat"), node.fields.get("lon")) for node in site.nodes)
    return next(((lat, lon) for lat, lon in places if lat is not None and lon is not None), None)


def guessed_region(site: Site, radio: Mapping[str, Any]) -> tuple[str, str]:
    """`radio` has the `[radio]` keys that are known. The region must allow them."""
    if not (place := _place_of(site)):
        territory = "the United States" if radio.get("band") == 915 else "Europe"
        why = f"Nothing says where on Earth the site is, so it is taken to be in {territory}"
        doubt = "Correct that before any node transmits."
    else:
        lat, lon = place
        where = f"{abs(lat):.1f}° {'NS'[lat < 0]}, {abs(lon):.1f}° {'EW'[lon < 0]}"
        if not (found := territory_at(lat, lon)):
            return "none", f'motelife knows no rules for {where}, so radio.region is "none". {_UNBOUND}'
        territory, why, doubt = found, f"The site is at {where}, in {found}", "Near a border, check that."
    objections = []
    for region in TERRITORIES[territory][1]:
        try:
            validate(radio_type(dict(radio)), {**radio, "region": region}, lambda key: "radio")
        except InputError as objection:
            objections.append(objection)
        else:
            return region, f'{why}, and radio.region is "{region}". {doubt}'
    return "none", f'{why}, but radio.region is "none", as its rules do not allow this {objections[0]} {_UNBOUND}'
