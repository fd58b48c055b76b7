"""A node's health as the cells of a table, for `status` and `monitor`. It must fit 80 columns."""

from collections.abc import Mapping
from typing import Any

USE_NOTE = "Use is the charge used, as a share of the prediction."
HEADINGS = ("State", "Plan", "Parent", "dBm", "Queue", "Retries", "Missed", "Use")


def cells(summary: Mapping[str, Any]) -> list[str]:
    """`summary` is `Status.summary`, or holds only the state."""
    if "counters" not in summary:
        return [summary["state"]] + [""] * (len(HEADINGS) - 1)
    counters, used_mah, predicted_mah = summary["counters"], summary["charge_mah"], summary["predicted_mah"]
    return [
        summary["state"],
        (summary["plan"] or "")[:8] + ("+" if summary["staged"] else ""),
        summary["parent"] or "",
        str(summary["level_dbm"] or ""),
        f"{summary['queued']:,}",
        f"{counters['retries']:,}",
        f"{counters['missed_slots']:,}",
        f"{used_mah / predicted_mah:.0%}" if predicted_mah else "",
    ]
