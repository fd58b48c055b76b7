"""Outside the radios' own files and one table, no source names a chip or a modulation."""

import re
from pathlib import Path

import pytest

from motelife.model.radios.table import RADIOS

ROOT = Path(__file__).parent.parent
TABLE = "host/motelife/model/radios/table.py"
OWN_NAMES = (*RADIOS, "ofdm", "lora")  # a radio's own file, or its folder, begins with one of these
# A letter may not come before, so that "explorable" passes. An underscore or a small letter before a capital may.
NAMING = re.compile(
    r"(?i:at86|rf215|ofdm|sx126|semtech|spreading.factor|(?<![a-z])(lora|sf\d*(?![a-z])))|(?<=[a-z])(Lora|LoRa)"
)


def sources():
    folders = (ROOT / name for name in ("protocol", "firmware", "host"))
    paths = (path for folder in folders for path in folder.rglob("*"))
    return [path.relative_to(ROOT) for path in paths if path.suffix in (".py", ".c", ".h", ".html", ".js", ".css")]


def is_a_radios_own(path):
    return any(part.startswith(OWN_NAMES) for part in path.parts)


def test_only_the_table_and_the_radios_own_files_name_them():
    naming = [
        f"{path}:{number}: {line.strip()}"
        for path in sources()
        if not is_a_radios_own(path) and path.as_posix() != TABLE
        for number, line in enumerate((ROOT / path).read_text(encoding="utf-8").splitlines(), 1)
        if NAMING.search(line)
    ]
    assert naming == []
    assert len(sources()) > 300


def test_the_manual_lists_every_file_of_a_radio():
    """So a file cannot slip out of the rule by its name alone."""
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    listed = re.findall(r"`([\w/.]+)`", manual.partition("## Adding a radio")[2].partition("\n## ")[0])
    own = [path.as_posix() for path in sources() if is_a_radios_own(path)]
    assert [path for path in own if not any("/" in each and f"/{each}" in path for each in listed)] == []


@pytest.mark.parametrize(
    "line",
    ['if radio.model == "sx1262":', "import MrOfdm", "# on LoRa", "radio.max_sf", "at SF12", "isLora", "At86rf215("],
)
def test_each_way_of_naming_one_is_found(line):
    assert NAMING.search(line)


@pytest.mark.parametrize("line", ["explorable", "transfer", "satisfy", "sfile"])
def test_other_words_pass(line):
    assert not NAMING.search(line)
