"""The live table of nodes that `monitor` shows in a terminal."""

from rich import box
from rich.table import Table
from rich.text import Text

from motelife.cli.status import HEADINGS, USE_NOTE, cells
from motelife.cli.terminal import inert
from motelife.fleet.monitor.health import NetworkHealth


def _ago(past_s: float) -> str:
    """Short enough for its column."""
    if past_s < 1000:
        return f"{max(0, past_s):.0f} s"
    return f"{past_s / 60:.0f} min" if past_s < 6000 else f"{past_s / 3600:,.0f} h"


def table_of(network: NetworkHealth, most_rows: int) -> Table:
    """Nodes in trouble come first, so that a short terminal hides only healthy ones."""
    nodes = sorted(
        network.nodes.items(),
        key=lambda item: (not item[1].trouble, not item[1].arrivals.missing, network.name(item[0]).rjust(64)),
    )
    hidden = len(nodes) - most_rows
    caption = Text(f"{hidden:,} more nodes do not fit. " * (hidden > 0) + USE_NOTE)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0), caption=caption)
    for heading in ("Node", "Lost", "Heard", *HEADINGS):
        table.add_column(heading, no_wrap=True)
    for address, node in nodes[:most_rows]:
        summary = node.status.summary(network.names) if node.status else {"state": "running" if node.heard_s else ""}
        heard = "" if node.heard_s is None else _ago(network.now_s - node.heard_s)
        row = [network.name(address), f"{node.arrivals.missing:,}", heard]
        row += cells(summary | {"state": node.trouble or summary["state"]})
        table.add_row(*(Text(inert(cell)) for cell in row), style="bold red" if node.trouble else None)
    return table
