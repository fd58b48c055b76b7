"""Cooja simulations (.csc), in the older form with <x> and <y> and the newer with <pos>."""

import io
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from motelife.errors import InputError
from motelife.files.documents import too_deep
from motelife.files.size_limits import MAX_NESTING, MAX_XML_ELEMENTS
from motelife.files.tables.table import Table, table_of_records


def cooja_table(text: str, path: Path) -> Table:
    simulation = _parse(text, path).find("simulation")
    if simulation is None:
        raise InputError(f"{path} is XML, but not a Cooja simulation: it has no <simulation>.")
    motes = [*simulation.iterfind("mote"), *simulation.iterfind("motetype/mote")]
    return table_of_records(path, "mote", [(number, _record(mote)) for number, mote in enumerate(motes, start=1)])


def _record(mote: Element) -> dict[str, str | None]:
    position = mote.find("interface_config/pos")
    record = {key: mote.findtext(f"interface_config/{key}") for key in ("id", "x", "y", "z")}
    if position is not None:
        record |= {axis: position.get(axis) for axis in "xyz"}
    return record | {"z": record["z"] or "0"}  # Cooja leaves out a height of zero


def _parse(text: str, path: Path) -> Element:
    depth = elements = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), events=("start", "end")):
            depth += 1 if event == "start" else -1
            elements += event == "start"
            if depth > MAX_NESTING:
                raise too_deep(path)
            if elements > MAX_XML_ELEMENTS:
                raise InputError(f"{path} has more than {MAX_XML_ELEMENTS:,} XML elements, which is the limit.")
            root: Element = element  # the root is the last element to end
    except ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}.") from None
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which Cooja never writes and motelife refuses.") from None
    return root
