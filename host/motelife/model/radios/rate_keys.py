"""A plan's rates in its file. The code knows each as an MCS, and the file states it in the radio's own keys.

A rate's keys have a prefix: none for data, "ack_" for ACKs and "beacon_" for beacons.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from motelife.model.radios.radio import RealRadio
from motelife.model.radios.table import radio_type

_OF_A_LINK = ("", "ack_")


def of_rates(radio: RealRadio, mcs_by_prefix: Mapping[str, int]) -> dict[str, int]:
    return {prefix + key: value for prefix, mcs in mcs_by_prefix.items() for key, value in radio.rate_keys(mcs).items()}


def written(values: dict[str, Any], radio: RealRadio) -> dict[str, Any]:
    """A plan's values as its file holds them."""
    document = _stated(values, radio, ("beacon_",))
    if "slots" in values and not _states_mcs(radio):
        document["slots"] = [[_stated(sent, radio, _OF_A_LINK) for sent in slot] for slot in values["slots"]]
    return {
        key: value
        for name, own in document.items()
        for key, value in ((radio.plan_keys() if name == "frame_s" else {}) | {name: own}).items()
    }


def read(document: Any, context: Any) -> Any:
    """The reverse. What is not even a plan's shape is passed on, for the plan's fields to complain of."""
    try:
        table = document["scenario"]["radio"]
        radio = radio_type(table).model_validate(table, context=context)
    except (KeyError, TypeError):
        return document
    except ValidationError:  # the scenario's field reports that, and the rates cannot be judged without a radio
        return {"scenario": document["scenario"], "method": "", "lifetime": 1}
    values = dict(document)
    for key, due in radio.plan_keys().items():
        if (stated := values.pop(key, due)) != due:
            raise ValueError(f"{key} is {stated!r}, but the plan's [radio] table makes it {due!r}")
    if _states_mcs(radio):
        return values
    if isinstance(slots := values.get("slots"), list | tuple):
        values["slots"] = [
            [_link(sent, radio, f"slots[{number}][{place}]") for place, sent in enumerate(slot)]
            if isinstance(slot, list | tuple)
            else slot
            for number, slot in enumerate(slots)
        ]
    return _with_mcs(values, radio, "beacon_", "the plan")


def _states_mcs(radio: RealRadio) -> bool:
    return "mcs" in radio.rate_keys(radio.phy.sturdiest_mcs)


def _stated(values: dict[str, Any], radio: RealRadio, prefixes: tuple[str, ...]) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for key, value in values.items():
        if key.endswith("mcs") and key.removesuffix("mcs") in prefixes:
            stated |= of_rates(radio, {key.removesuffix("mcs"): value})
        elif key != "slowest_mcs" or radio.phy.mcs_in_header:
            stated[key] = value
    return stated


def _link(sent: Any, radio: RealRadio, where: str) -> Any:
    if not isinstance(sent, dict):
        return sent
    for prefix in _OF_A_LINK:
        sent = _with_mcs(sent, radio, prefix, where)
    if not radio.phy.mcs_in_header:
        if "slowest_mcs" in sent:
            raise ValueError(f"{where} has slowest_mcs, but on the {radio.TITLE} a link keeps to its rate")
        sent["slowest_mcs"] = sent["mcs"]
    return sent


def _with_mcs(values: dict[str, Any], radio: RealRadio, prefix: str, where: str) -> dict[str, Any]:
    known = {mcs: of_rates(radio, {prefix: mcs}) for mcs in range(radio.phy.sturdiest_mcs, radio.phy.fastest_mcs + 1)}
    keys = known[radio.phy.sturdiest_mcs].keys()
    if f"{prefix}mcs" in values or keys - values.keys():
        raise ValueError(f"on the {radio.TITLE}, {where} must have {' and '.join(keys)}, and no {prefix}mcs")
    stated = {key: values[key] for key in keys}
    for mcs, own in known.items():
        if own == stated:
            return {key: value for key, value in values.items() if key not in keys} | {f"{prefix}mcs": mcs}
    given = " and ".join(f"{key} {value!r:.20}" for key, value in stated.items())
    raise ValueError(
        f"{where} has {given}, which {radio.mode.name} lacks. It has {', '.join(map(radio.rate_name, known))}"
    )
