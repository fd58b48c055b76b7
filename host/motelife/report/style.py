"""What all figures share: their look, users' names as plain text, and the file formats."""

import io
import logging
import warnings
from contextlib import AbstractContextManager
from pathlib import Path

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from motelife.errors import InputError
from motelife.model.view import show_number

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
WIDTH_IN = 10.0

INK, FAINT, GRID = "#1f2933", "#9aa5b1", "#e4e7eb"
# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9"
PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", SKY, RED, "#f0e442", FAINT, INK, "#8c6d31")

_LONGEST_LABEL_CHARS = 24
_PNG_DPI = 160


class Drawing(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return picture_bytes(self, ".png")


def house_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 10,
            "text.color": INK,
            "text.usetex": False,
            "text.parse_math": True,  # `label` relies on it to undo its escapes
            "axes.labelcolor": INK,
            "axes.edgecolor": FAINT,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.axisbelow": True,
            "axes.formatter.useoffset": False,
            "xtick.color": FAINT,
            "ytick.color": FAINT,
            "xtick.labelcolor": INK,
            "ytick.labelcolor": INK,
            "grid.color": GRID,
            "legend.frameon": False,
            "svg.fonttype": "none",  # text stays text
            "svg.hashsalt": "motelife",  # the same figure gives the same file
            "pdf.fonttype": 42,
        }
    )


def new_figure(height_in: float) -> Figure:
    return Drawing(figsize=(WIDTH_IN, height_in), layout="constrained")


def label(name: str) -> str:
    """A user's text, short enough for a figure and never read as mathematics. Its end often tells names apart."""
    if len(name) > _LONGEST_LABEL_CHARS:
        half = _LONGEST_LABEL_CHARS // 2
        name = f"{name[: half - 1]}…{name[-half:]}"
    return "".join(char if char.isprintable() else "\ufffd" for char in name).replace("$", r"\$")


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: show_number(value)))
    axis.set_minor_formatter(NullFormatter())


def require_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End its name with .png, .svg or .pdf.")


def picture_bytes(figure: Figure, suffix: str) -> bytes:
    """With no date in it, so that the same figure gives the same file."""
    kind, data = suffix.lower().lstrip("."), io.BytesIO()
    undated = {"png": {}, "pdf": {"CreationDate": None}, "svg": dict.fromkeys(("Date", "Creator", "Format", "Type"))}
    with house_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(data, format=kind, dpi=_PNG_DPI, metadata=undated[kind])
    if kind != "svg" and any("missing from" in str(warning.message) for warning in caught):
        logging.getLogger("motelife").warning("The font lacks letters of some names. An SVG or the page shows them.")
    return data.getvalue()
