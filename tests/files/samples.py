"""Small scenarios for the tests of files, sweeps, reports and the API."""

import io

import openpyxl

NODES = "id,x,y\ngate,0,0\nKüche,120.5,-3.25\nn3,250.75,40\n"

REAL = """\
sink = "gate"
nodes = "site.csv"

[channel]
path_loss_exponent = 3.5
loss_at_1m_db = 40
fade_margin_db = 6

[radio]
model = "at86rf215"

[board]
model = "pico"

[defaults]
payload_bytes = 64
period_s = 10
battery_mah = 2500
"""

MEASURED = REAL.replace('nodes = "site.csv"\n', "").replace(
    "path_loss_exponent = 3.5\nloss_at_1m_db = 40", 'measured = "links.csv"\nmeasured_tx_dbm = 0'
)

LINE_NODES = "id,x,y\n1,0,0\n2,1,0\n3,2,0\n4,3,0\n"

IDEAL = """\
sink = "4"
nodes = "site.csv"

[frame]
slots = 6

[channel]
path_loss_exponent = 4
gain_at_1m = 1
link_range_m = 1.1

[radio]
model = "ideal"
rate_law = "high-sinr"
noise = 1

[defaults]
rate = 0.1
energy = 50
"""


def write_scenario(folder, scenario=REAL, nodes=NODES):
    (folder / "site.csv").write_text(nodes, encoding="utf-8")
    (folder / "site.toml").write_text(scenario, encoding="utf-8")
    return folder / "site.toml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
