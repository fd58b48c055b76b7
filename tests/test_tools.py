"""The checks behind `make lint` and `make test-lowest` refuse what they are meant to."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import grimp
import pytest

from tools.lowest_versions import lowest_versions

ROOT = Path(__file__).parents[1]


def check_layout(folder, files):
    package = folder / "sample"
    package.mkdir()
    for name, text in ({"__init__.py": ""} | files).items():
        (package / name).write_text(text)
    line = [sys.executable, ROOT / "tools" / "check_layout.py", package]
    return subprocess.run(line, capture_output=True, text=True, timeout=60, check=False)


@pytest.mark.parametrize(
    "closing_import",
    [
        "import sample.a",
        "def later():\n    from sample import a",
        "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from sample.a import A",
        "TYPE_CHECKING = False\nif TYPE_CHECKING:\n    from sample.a import A",
    ],
)
def test_an_import_circle_is_refused(closing_import, tmp_path):
    result = check_layout(tmp_path, {"a.py": "import sample.b", "b.py": "import sample.c", "c.py": closing_import})

    assert result.returncode == 1
    assert all(link in result.stderr for link in ("a -> sample.b", "b -> sample.c", "c -> sample.a"))


@pytest.mark.parametrize(("count", "status"), [(16, 0), (17, 1)])
def test_a_folder_may_have_sixteen_files(count, status, tmp_path):
    result = check_layout(tmp_path, {f"part{number}.py": "" for number in range(count - 1)})

    assert (result.returncode, "has 17 files" in result.stderr) == (status, bool(status))


def test_each_dependency_is_pinned_to_its_lowest_version_and_must_have_one():
    assert lowest_versions('project.dependencies = ["a-b>=1.2.post2,<2", "c>=3"]') == ["a-b==1.2.post2", "c==3"]
    with pytest.raises(SystemExit, match='"d" no lowest version'):
        lowest_versions('project.dependencies = ["d"]')


def test_every_package_that_the_host_imports_is_declared():
    def normalised(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [each for name, extra in project["optional-dependencies"].items() if name != "dev" for each in extra]
    declared = {project["name"], *map(normalised, project["dependencies"] + extras)}
    graph = grimp.build_graph("motelife", include_external_packages=True, cache_dir=None)
    providers = packages_distributions()
    imported = {name for name in graph.modules if name in providers and name not in sys.stdlib_module_names}

    assert "numpy" in imported
    assert [name for name in imported if declared.isdisjoint(map(normalised, providers[name]))] == []
