"""Telling a site's formats apart by their contents."""

import csv
from collections import defaultdict
from pathlib import Path

from motelife.files.limits import MAX_TABLE_BYTES
from motelife.files.site import Site, SiteNode
from motelife.files.source import lines_of, read_bytes


def read_site(path: Path) -> Site:
    lines = list(lines_of(read_bytes(path, MAX_TABLE_BYTES), path))
    if lines[0].startswith("{"):
        heard = defaultdict(list)
        for row in csv.DictReader(lines[1:]):
            if row["src"] and row["dst"] and row["mean_rssi"] and row["src"] != row["dst"]:
                heard[row["src"], row["dst"]].append(float(row["mean_rssi"]))
        ids = sorted({end for pair in heard for end in pair}, key=lambda name: (len(name), name))
        levels = tuple((src, dst, sum(values) / len(values)) for (src, dst), values in heard.items())
        return Site(tuple(SiteNode("line 1", {"id": name}) for name in ids), levels)
    rows = (
        csv.DictReader(lines)
        if "," in lines[0]
        else (dict(zip(("id", "x", "y"), line.split(), strict=True)) for line in lines)
    )
    return Site(tuple(SiteNode(f"row {number}", row) for number, row in enumerate(rows, start=1)))
