"""The region that `init` writes, and the sentence that says why."""

from collections.abc import Mapping
from typing import Any

from motelife.errors import InputError
from motelife.files.sites.contents import Site
from motelife.files.stored.validation import validate
from motelife.model.radios.table import radio_type
from motelife.model.spectrum.territories import TERRITORIES, territory_at

_UNBOUND = (
    "Nothing will hold the network to any rules: set radio.band, channel, max_power_dbm and duty_cycle as yours ask."
)


def guessed_region(site: Site, radio: Mapping[str, Any]) -> tuple[str, str]:
    """`radio` has the `[radio]` keys that are known. The region must allow them."""
    located = [node.fields for node in site.nodes if None not in (node.fields.get("lat"), node.fields.get("lon"))]
    if not located:
        territory = "the United States" if radio.get("band") == 915 else "Europe"
        why = f"Nothing says where on Earth the site is, so it is taken to be in {territory}"
        doubt = "Correct that before any node transmits."
    else:
        lat, lon = located[0]["lat"], located[0]["lon"]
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
