"""The manual's commands run, and its reference pages match the product."""

import inspect
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

import motelife
from motelife.cli import build_app
from motelife.files import size_limits
from motelife.model.figures import BOARD_PROFILES
from motelife.model.scenario import MAX_NODES, IdealScenario, RealScenario

ROOT = Path(__file__).parents[1]
COMMANDS = typer.main.get_command(build_app()).commands


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def sections(text, level=2):
    parts = re.split(rf"^{'#' * level} (.*)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def rows(text):
    """A table's rows by the key in their first cell."""
    return {key: rest.split(" | ") for key, rest in re.findall(r"^\| `(\w+)` \| (.*) \|$", text, re.MULTILINE)}


def keys_within(annotation):
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, BaseModel):
        fields = {key: about for key, about in annotation.model_fields.items() if key != "scenario"}
        return set(fields).union(*(keys_within(about.annotation) for about in fields.values()))
    return set().union(*map(keys_within, get_args(annotation)))


@pytest.mark.parametrize("name", ["README.md", "docs/first-site.md"])
def test_the_commands_on_a_page_run(name, tmp_path, run):
    """`make` is only asked what it would do, as this test is part of that. benchmarks/install.py runs `make demo`."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for table in blocks(page(name), "csv"):
        (tmp_path / "site.csv").write_text(table)
    for line in "".join(blocks(page(name), "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "motelife":
            result = run(*arguments)
            assert result.returncode == 0, f"{line}\n{result.stderr}"
        elif program == "make":
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True, timeout=60)
        else:
            assert line == ". .venv/bin/activate"
    assert "Measured against predicted" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks(page("docs/python-api.md"), "python")), names)
    assert names["run"].delivered == names["run"].generated > 0


@pytest.mark.parametrize("name", motelife.__all__)
def test_the_api_page_gives_each_name_and_signature(name):
    offered = getattr(motelife, name)
    if inspect.isfunction(offered):
        own = [each.replace(annotation=each.empty) for each in inspect.signature(offered).parameters.values()]
        name += str(inspect.Signature(own))
    assert f"`{name}`" in page("docs/python-api.md")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_section_has_its_flags_and_no_others(name):
    flags = {flag for option in COMMANDS[name].params for flag in option.opts if flag.startswith("--")}
    assert "--json" in flags
    section = re.sub(r"`dask .*?`", "", sections(page("docs/commands.md"))[name])
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", section)) - {"--json"} == flags - {"--json"}


@pytest.mark.parametrize(("heading", "model"), [("emulate", motelife.Emulation), ("The plan's file", motelife.Plan)])
def test_every_stored_key_is_described(heading, model):
    assert keys_within(model) - set(re.findall(r"`(\w+)`", sections(page("docs/commands.md"))[heading])) == set()


@pytest.mark.parametrize(("heading", "model"), [("The real radio", RealScenario), ("The ideal radio", IdealScenario)])
def test_the_scenario_page_has_every_key_with_its_default_and_basis(heading, model):
    parts = sections(page("docs/scenario.md"))
    tables = {name.strip("`[]"): rows(text) for name, text in sections(parts[heading], 3).items()}
    assert rows(parts["Top level"]).keys() | tables.keys() == model.model_fields.keys()
    for name, table in tables.items():
        fields = model.model_fields[name].annotation.model_fields
        assert table.keys() - {"profile"} == fields.keys()  # a profile is merged in before the model sees it
        for key, about in fields.items():
            defaults = [own[key] for own in BOARD_PROFILES.values() if name == "board" and key in own]
            if not defaults and about.is_required():
                assert table[key][0] == "required", key
            elif defaults or about.default is not None:
                shown = [tomllib.loads(f"value = {cell}")["value"] for cell in table[key][0].split(" / ")]
                assert shown == [pytest.approx(value, rel=1e-4) for value in defaults or [about.default]], key
                assert model is IdealScenario or set(table[key][1].split(" / ")) <= {"sourced", "assumed", "choice"}


def test_the_scenario_page_states_every_limit():
    stated = set(re.findall(r"\d[\d,]*(?: MB)?", sections(page("docs/scenario.md"))["Limits on input"]))
    for name, limit in (vars(size_limits) | {"MAX_NODES": MAX_NODES}).items():
        if name.startswith("MAX_"):
            assert (f"{limit // size_limits.MEGABYTE} MB" if name.endswith("BYTES") else f"{limit:,}") in stated, name


def test_the_readme_lists_every_page_and_every_link_leads_somewhere():
    pages = sorted((ROOT / "docs").glob("*.md"))
    assert [path.name for path in pages if f"(docs/{path.name})" not in page("README.md")] == []
    broken = []
    for path in [ROOT / "README.md", *pages]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page(path)):
            found = path.parent / target if target else path
            headings = re.findall(r"^#+ (.*)", page(found), re.MULTILINE) if anchor and found.exists() else []
            anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
            if not found.exists() or (anchor and anchor not in anchors):
                broken.append(f"{path.name}: {target}#{anchor}")
    assert broken == []
