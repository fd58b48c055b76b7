"""A report as a file, whose name's ending says what it holds."""

from pathlib import Path

from motelife.errors import InputError
from motelife.files.output import write_whole
from motelife.files.spreadsheet_text import csv_text
from motelife.model.plan import Plan
from motelife.report.figures import draw_figure
from motelife.report.page import page_html
from motelife.report.style import PICTURE_SUFFIXES, picture_bytes
from motelife.report.subject import Subject


def write_report(subject: Subject, path: Path, figure: str | None = None) -> None:
    suffix = path.suffix.lower()
    if suffix in PICTURE_SUFFIXES:
        write_whole(path, picture_bytes(draw_figure(subject, figure or "map"), suffix))
    elif figure is not None:
        raise InputError(f"A figure cannot be saved as {path}. End the name with .png, .svg or .pdf.")
    elif suffix == ".csv":
        write_whole(path, schedule_csv(subject.plan))
    elif suffix in (".html", ".htm"):
        write_whole(path, page_html(subject))
    else:
        raise InputError(
            f"Cannot tell what {path} should hold. End its name with .html for the page, "
            ".png, .svg or .pdf for a figure, or .csv for the schedule."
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
    return csv_text([list(rows[0]), *(list(row.values()) for row in rows)])
