"""A report as a file, whose name's ending says what it holds."""

from pathlib import Path

from motelife.errors import InputError
from motelife.files.output import write_whole
from motelife.files.spreadsheet_text import csv_text
from motelife.model.plan import Plan
from motelife.report.figures import draw_figure
from motelife.report.page import page_html
from motelife.report.site_map import MAP_SUFFIXES, map_bytes
from motelife.report.site_table import node_records
from motelife.report.style import PICTURE_SUFFIXES, picture_bytes
from motelife.report.subject import Subject


def write_report(subject: Subject, path: Path, figure: str | None = None, table: str | None = None) -> None:
    suffix = path.suffix.lower()
    if table not in (None, "schedule", "nodes"):
        raise InputError(f'There is no table "{table}". The tables are schedule and nodes.')
    if table is not None and suffix != ".csv":
        raise InputError(f"A table cannot be saved as {path}. End the name with .csv.")
    if suffix in PICTURE_SUFFIXES:
        write_whole(path, picture_bytes(draw_figure(subject, figure or "map"), suffix))
    elif figure is not None:
        raise InputError(f"A figure cannot be saved as {path}. End the name with .png, .svg or .pdf.")
    elif suffix in MAP_SUFFIXES:
        write_whole(path, map_bytes(subject, suffix))
    elif table == "nodes":
        records = node_records(subject)
        write_whole(path, csv_text([list(records[0]), *(list(record.values()) for record in records)]))
    elif suffix == ".csv":
        write_whole(path, schedule_csv(subject.plan))
    elif suffix in (".html", ".htm"):
        write_whole(path, page_html(subject))
    else:
        raise InputError(
            f"Cannot tell what {path} should hold. End its name with .html for the page, "
            ".png, .svg or .pdf for a figure, .geojson, .kml or .kmz for a map, or .csv for a table."
        )


def schedule_csv(plan: Plan) -> str:
    """A row for each transmission, with the plan's own keys. Slots count from 1."""
    contents = plan.model_dump(include={"slots", "slot_shares"})
    shares = contents.get("slot_shares")
    rows = [
        {"slot": i + 1, "tx": sent["tx"], "rx": sent["rx"]} | sent | ({"slot_share": shares[i]} if shares else {})
        for i, slot in enumerate(contents["slots"])
        for sent in slot
    ]
    keys = list(dict.fromkeys(key for row in rows for key in row))  # a plan leaves some out where they do not apply
    return csv_text([keys, *([row.get(key, "") for key in keys] for row in rows)])
