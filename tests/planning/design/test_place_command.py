"""`motelife place` keeps to the user's files and coordinates, and both it and `plan` can be stopped."""

import json
import os
import signal
import threading
from pathlib import Path

import pytest
from pyproj import Geod, Transformer

import motelife
from motelife.cli import terminal
from motelife.files.stored.scenario import ScenarioFile

FROM, TO = (15.0, 48.0), (15.003, 48.002)  # longitude and latitude, 316 m apart
MIDDLE = Geod(ellps="WGS84").npts(*FROM, *TO, 1)[0]
POST = (15.0016, 48.001)


SHORT_RANGE = "--set=radio.model=at86rf215"  # with which these sites need a relay


def on_grid(code, place):
    return Transformer.from_crs(4326, code, always_xy=True).transform(*place)


def rows(headings, *places):
    return "\n".join([headings, *(f"{name},{x!r},{y!r}" for name, (x, y) in zip("abc", places, strict=False))]) + "\n"


def placed(run, table, *flags, init=()):
    Path("site.csv").write_text(table)
    assert run("init", "site.csv", "--sink", "a", "--set", "frame.backup_parents=0", *init, SHORT_RANGE).returncode == 0
    result = run("place", "site.toml", "-o", "new.toml", "--json", *flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("table", "init", "expected"),
    [
        (rows("id,x_ft,y_ft", (0, 0), (1000, 200)), (), {"x": 500, "y": 100}),
        (rows("id,x,y", (1, 1), (1.3, 1)), ("--crs", "km"), {"x": 1.15, "y": 1}),
        (rows("id,lon,lat", FROM, TO), (), {"lon": MIDDLE[0], "lat": MIDDLE[1]}),
        *(
            (
                rows("id,x,y", on_grid(code, FROM), on_grid(code, TO)),
                ("--crs", f"EPSG:{code}"),
                dict(zip(("x", "y", "lon", "lat"), (*on_grid(code, MIDDLE), *MIDDLE), strict=True)),
            )
            for code in (32633, 3857)
        ),
    ],
)
def test_a_relay_is_given_in_the_sites_own_coordinates(run, table, init, expected):
    [relay] = placed(run, table, init=init)["added"]
    for key, value in expected.items():
        assert relay[key] == pytest.approx(value, abs=3e-7 if key in ("lat", "lon") else 0.03)


@pytest.mark.parametrize(
    ("table", "init", "posts", "expected"),
    [
        (rows("id,x_ft,y_ft", (0, 0), (1000, 0)), (), "name,x,y\npole,510,30\n", {"x": 510, "y": 30}),
        (
            rows("id,E,N", (0, 0), (300, 0)),
            ("--column", "x=E", "--column", "y=N"),
            "id,E,N\npole,150,9\nfar,150,900\n",
            {"x": 150, "y": 9},
        ),
        (rows("id,lon,lat", FROM, TO), (), f"id,lon,lat\npole,{POST[0]},{POST[1]}\nfar,15.01,48\n", {"lon": POST[0]}),
        (
            rows("id,x,y", on_grid(32633, FROM), on_grid(32633, TO)),
            ("--crs", "utm33n"),
            f'<gpx><wpt lon="{POST[0]}" lat="{POST[1]}"><ele>512</ele><name>pole</name></wpt></gpx>',
            dict(zip("xy", on_grid(32633, POST), strict=True)),
        ),
    ],
)
def test_candidates_are_brought_onto_the_sites_map(run, table, init, posts, expected):
    Path("posts").write_text(posts)
    [relay] = placed(run, table, "--candidates", "posts", init=init)["added"]
    assert relay["id"] == "pole" and "z" not in relay
    assert {key: relay[key] for key in expected} == pytest.approx(expected, abs=0.02 * ("x" in expected))


def test_a_post_keeps_its_own_values_but_not_a_nodes_id(run):
    Path("posts.csv").write_text("id,x,y,mains,senses\na,0,0,,\nb,150,0,true,true\n")
    placed(run, rows("id,x,y", (0, 0), (300, 0)), "--candidates", "posts.csv")
    relay = motelife.load_scenario("new.toml").nodes[-1]
    assert (relay.id, relay.mains, relay.senses) == ("relay-b", True, False)


@pytest.mark.parametrize(
    ("table", "posts", "words"),
    [
        (rows("id,x,y", (0, 0), (300, 0)), rows("id,lon,lat", FROM, TO), "have only x and y"),
        (rows("id,lon,lat", FROM, TO), rows("id,x,y", (0, 10), (300, 0)), "the site is in degrees"),
        (rows("id,x,y", (0, 0), (300, 0)), "id,x,y\n", "at least one position"),
        (rows("id,x,y", (0, 0), (300, 0)), "src,dst,rssi\na,b,-70\nb,a,-70\n", "measured levels"),
    ],
)
def test_candidates_that_cannot_be_matched_to_the_site_are_refused(run, table, posts, words):
    Path("site.csv").write_text(table)
    Path("posts.csv").write_text(posts)
    run("init", "site.csv")
    result = run("place", "site.toml", "--candidates", "posts.csv")
    assert result.returncode == 2 and words in result.stderr


def test_the_new_scenario_stands_alone_and_keeps_all_that_the_user_gave(run, tmp_path):
    Path("board.toml").write_text("format = 1\n[board]\ncpu_speed = 0.9\n")
    table = 'id,x,y,battery_mah\na,0,0,\n"b ""#1"" \\ é",300,0,900\n'
    overrides = ("--set", "board.profile=board.toml", "--set", "defaults.period_s=30")
    result = placed(run, table, *overrides)
    old = ScenarioFile(Path("site.toml")).load(overrides[1::2])
    assert Path("site.csv").read_text() == table
    for name in "site.csv", "site.toml":
        assert "is this command's input" in run("place", "site.toml", "-o", name).stderr
    comments = [line.partition("#")[2] for line in Path("site.toml").read_text().splitlines() if "#" in line]
    assert comments and all(comment in Path("new.toml").read_text() for comment in comments)
    (tmp_path / "elsewhere").mkdir()
    new = motelife.load_scenario(Path("new.toml").rename("elsewhere/new.toml"))
    assert new.model_copy(update={"nodes": new.nodes[:-1]}) == old
    assert json.loads(run("plan", "elsewhere/new.toml", "--json").stdout)["lifetime"] == result["lifetime"]


@pytest.mark.parametrize("command", ["plan", "place"])
@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_a_file_that_is_slow_to_read_shows_progress_and_can_be_stopped(run, monkeypatch, command, by_ctrl_c):
    released = threading.Event()

    def slow(*_):
        if by_ctrl_c:
            os.kill(os.getpid(), signal.SIGINT)
        released.wait()

    Path("site.toml").write_text("")
    monkeypatch.setattr(ScenarioFile, "load_whole", slow)
    monkeypatch.setattr(terminal, "_SILENCES_S", (0, 10))
    monkeypatch.setattr(terminal, "_READING_GRACE_S", 0.3)
    result = run(command, "site.toml", *(() if by_ctrl_c else ("--time-limit", "0")))
    released.set()
    assert result.returncode == 1 and "while the site was being read" in result.stderr
    assert by_ctrl_c or "reading site.toml" in result.stderr
