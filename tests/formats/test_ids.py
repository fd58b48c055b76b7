"""A plan's id outlives every default, constant and key of the version that made it."""

import json

import pytest
from pydantic import Field, create_model

import motelife
from motelife.files.stored import plan as plan_file
from motelife.model.figures import Board
from motelife.model.radios.at86rf215 import At86rf215Radio
from motelife.model.radios.table import RADIOS
from motelife.model.real_plan import COST_MODEL, RealPlan
from motelife.model.released import BOARD_DEFAULTS
from motelife.model.scenario import RealNode, RealScenario
from motelife.synthetic import chain
from tests.formats.released import IDEAL_PLANS, REAL_PLANS, plan_path


@pytest.fixture(scope="module")
def new_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("new") / "plan.json"
    motelife.save_plan(motelife.plan(chain(2), "min-energy"), path)
    return path


@pytest.fixture(params=[*REAL_PLANS, *IDEAL_PLANS, "new"])
def path(request, new_path):
    return new_path if request.param == "new" else plan_path(request.param)


@pytest.fixture
def later_release(monkeypatch):
    """It has other defaults, and new keys in the plan, its board and each node."""
    board = create_model("Later", __base__=Board, clock_ppm=(float, 20.0), added_us=(float, 7.0))
    radio = create_model("Later", __base__=At86rf215Radio, rx_ma=(float, 17.0))
    node = create_model("Later", __base__=RealNode, added=(bool, True))
    scenario = create_model("Later", __base__=RealScenario, board=(board, ...), nodes=(tuple[node, ...], Field()))
    plan = create_model("Later", __base__=RealPlan, scenario=(scenario, ...), added=(int, 3))
    monkeypatch.setitem(plan_file._PLAN_TYPES, "at86rf215", plan)
    monkeypatch.setitem(RADIOS, "at86rf215", radio)


def rewritten(document, tmp_path):
    (tmp_path / "edited.json").write_text(json.dumps(document))
    return motelife.load_plan(tmp_path / "edited.json")


def test_a_later_release_verifies_a_plan_and_saves_it_as_it_was(path, later_release, tmp_path):
    stored, plan = json.loads(path.read_text()), motelife.load_plan(path)
    assert plan.digest() == stored["id"]
    if isinstance(plan, RealPlan):
        assert plan.scenario.board.added_us == 7
        assert plan.cost_model == (1 if stored["format"] == 1 else COST_MODEL)

    motelife.save_plan(plan, tmp_path / "again.json")

    assert (tmp_path / "again.json").read_text() == path.read_text()


def test_a_tool_may_reorder_the_keys_and_write_whole_numbers_plainly(path, tmp_path):
    document = json.loads(
        path.read_text(),
        parse_float=lambda text: int(float(text)) if float(text).is_integer() else float(text),
        object_pairs_hook=lambda pairs: dict(reversed(pairs)),
    )
    document["scenario"]["nodes"][0].setdefault("z", None)
    assert rewritten(document, tmp_path).digest() == document["id"]


def test_an_edit_shows_in_the_file_and_in_memory(path, later_release, tmp_path):
    document = json.loads(path.read_text())
    assert motelife.load_plan(path).model_copy(update={"method": "mine"}).digest() != document["id"]
    assert rewritten(document | {"lifetime": 1.0}, tmp_path).digest() != document["id"]


@pytest.mark.parametrize("name", ["nucleo", "new"])
def test_a_key_of_a_later_release_cannot_be_slipped_in(name, new_path, later_release, tmp_path):
    document = json.loads((new_path if name == "new" else plan_path(name)).read_text())
    document["scenario"]["board"]["added_us"] = 8.0
    assert rewritten(document, tmp_path).digest() != document["id"]


def test_an_old_plan_cannot_pass_for_one_of_this_cost_model(tmp_path):
    document = json.loads(plan_path("nucleo").read_text()) | {"cost_model": COST_MODEL}
    assert "does not match the contents" in motelife.check(rewritten(document, tmp_path))[-1]


def test_a_new_plan_records_its_format_and_cost_model(new_path):
    document = json.loads(new_path.read_text())
    assert (document["format"], document["cost_model"]) == (2, COST_MODEL)


@pytest.mark.parametrize(("key", "words"), [("format", "this is format 99"), ("cost_model", "has cost model 99")])
def test_a_newer_plan_is_refused_by_name(new_path, tmp_path, key, words):
    with pytest.raises(motelife.InputError, match=f"{words}.*Upgrade motelife"):
        rewritten(json.loads(new_path.read_text()) | {key: 99, "unheard_of": 1}, tmp_path)


def test_every_older_cost_model_has_left_its_board_figures():
    assert sorted(BOARD_DEFAULTS) == list(range(1, COST_MODEL))
