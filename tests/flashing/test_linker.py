"""Small programs, linked as the firmware is: what they do must not change, and what they hold must shrink."""

import ast
import inspect
import sys
import traceback
from importlib import import_module
from pathlib import Path

import pytest

from motelife.fleet.flashing.linker.line_numbers import shrink_keeping_lines
from motelife.fleet.flashing.linker.shrink import Program, shrink
from motelife_firmware import loader

SOURCES = {
    "tiny": "",
    "tiny.limits": "LOW = -2\nHIGH = (1 << 4) + LOW\nNAME = 'n'\nTABLE = (LOW, HIGH)\ndef unused(): return HIGH\n"
    "def twin(): return 1\ndef local(): return twin()",
    "tiny.only_constants": "STEP = 3",
    "tiny.unreached": "raise ImportError",
    "tiny.late": "from tiny.limits import NAME, twin\ndef name(): return NAME * twin()",
    "tiny.app": """
from tiny import limits, only_constants as steps
from tiny.limits import HIGH, LOW as LEAST
TYPE_CHECKING = False
if TYPE_CHECKING:
    from tiny.unreached import Hint
COUNT = 0
class Thing:
    size: int
    def __len__(self): return HIGH
    def by_name(self): return 7
    def unused(self) -> "Hint": return 0
def shadowed(HIGH): return HIGH
def twin(local=2): return [twin + local for twin in (limits.local(),)]
def run():
    global COUNT
    COUNT += 1
    from tiny.late import name
    found = [LEAST**2, len(Thing()), getattr(Thing(), "by_name")(), shadowed(1), COUNT, limits.TABLE, steps.STEP]
    return found + [name(), twin(local=5)]
""",
}


JOBS = {
    "tiny": "",
    "tiny.loader": inspect.getsource(loader),
    "tiny.counter": """
def hook(): return "hooked"
def rare_helper(): return "helper"
class Counter:
    def __init__(self):
        self.total = 0
        self.on_full, self.on_empty = self.refill, hook
    def usual(self): return "usual"
    def rare(self): return "rare " + rare_helper()
    def shared(self): return "shared"
    def refill(self): return "refilled"
""",
    "tiny.first": """
def work(counter):
    return [counter.rare(), counter.shared(), counter.refill()]
""",
    "tiny.second": "def labour(counter): return counter.shared()",
    "tiny.app": """
from tiny.counter import Counter
from tiny.loader import unload
def run(look):
    counter = Counter()
    found = [counter.usual()]
    for _ in range(2):
        look(counter)
        from tiny.first import work
        found += work(counter)
        look(counter)
        unload("tiny.first")
    from tiny.second import labour
    return found + [labour(counter), counter.on_full(), counter.on_empty()]
""",
}
JOBS_RESULT = ["usual", *["rare helper", "shared", "refilled"] * 2, "shared", "refilled", "hooked"]


def program_of(sources, **entry_points):
    return Program(sources, {"tiny.app": "run", **entry_points})


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls `run` in a fresh import of these modules, linked or not."""

    def run(modules, *arguments):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        for name, source in modules.items():
            path = folder / ("tiny/__init__.py" if name == "tiny" else f"{name.replace('.', '/')}.py")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        monkeypatch.syspath_prepend(folder)
        try:
            return import_module("ml_app" if "ml_app" in modules else "tiny.app").run(*arguments)
        finally:
            for name in ("tiny", *modules):
                sys.modules.pop(name, None)

    return run


def source_of(origins, file, line):
    """As the manual tells the user to."""
    offset, source = max((offset, source) for name, offset, source in origins if name == file and offset < line)
    return source, line - offset


def test_shrinking_keeps_the_behaviour_and_drops_what_nothing_names(run):
    shrunk = shrink(program_of(SOURCES))

    assert run(SOURCES) == run(shrunk) == [4, 14, 7, 1, 1, (-2, 14), 3, "n", [6]]
    assert shrunk.keys() == {"ml_app", "ml_late"}
    assert not any(word in "".join(shrunk.values()) for word in ("unused", "LEAST", "NAME", "TYPE_CHECKING"))


def test_classes_share_attribute_names_but_no_object_has_one_twice(run):
    def class_with(name, base, attributes):
        lines = [f"        self.{each} = {each.upper()!r}" for each in (*attributes, "common")]
        return "\n".join([f"class {name}({base}):", f"    def fill_{name.lower()}(self):", *lines, ""])

    own = {name: [f"{name.lower()}_{number}" for number in range(25)] for name in ("Base", "Heir", "Left", "Right")}
    app = "".join(class_with(name, "Base" * (name == "Heir"), attributes) for name, attributes in own.items())
    app += """
def run():
    heir, left, right = Heir(), Left(), Right()
    heir.fill_base(), heir.fill_heir(), left.fill_left(), right.fill_right()
    return [vars(each) for each in (heir, left, right)], [each.common for each in (heir, left, right)]
"""
    plain, _ = run({"tiny": "", "tiny.app": app})

    linked, common = run(shrink(program_of({"tiny": "", "tiny.app": app})))

    assert [list(each.values()) for each in linked] == [list(each.values()) for each in plain]
    assert common == ["COMMON"] * 3
    assert len(set().union(*linked)) <= 64 < len(set().union(*plain))


def classes_in(bundles):
    return sum(isinstance(node, ast.ClassDef) for text in bundles.values() for node in ast.walk(ast.parse(text)))


def test_classes_share_one_unless_two_have_a_method_of_one_name(run):
    app = """
class Door:
    def __init__(self, width=3):
        self.width, self.ring = width, "door's attribute"
    def open_up(self): return "door", self.width
class Bell:
    def ring(self): return "bell"
class Gate:
    def __init__(self): self.door = Door(width=4)
    def open_up(self): return "gate", self.door.open_up()
def run(): return [Door().open_up(), Door().ring, Bell().ring(), Gate().open_up()]
"""
    sources = {"tiny": "", "tiny.app": app}

    bundles = shrink(program_of(sources))

    assert run(sources) == run(bundles) == [("door", 3), "door's attribute", "bell", ("gate", ("door", 4))]
    assert classes_in(bundles) == 2


@pytest.mark.parametrize(
    ("members", "after", "result"),
    [
        ("pass", "", "isinstance(Plain(), Odd)"),
        ("pass", "class Heir(Odd): pass", "hasattr(Heir(), 'plain')"),
        ("def __init__(self): self.size = 1", "early = Odd()", "early.size"),
        ("def __len__(self): return 0", "", "bool(Plain()), bool(Odd())"),
        ("size = 2", "", "Odd().size"),
        ("@staticmethod\n def size(): return 2", "", "Odd().size()"),
        ("def __init__(self):\n  self.size = 2\n  return", "", "Odd().size"),
    ],
)
def test_a_class_stays_apart_if_sharing_could_show(run, members, after, result):
    app = f"class Odd:\n {members}\n{after}\nclass Plain:\n def plain(self): return 1\n"
    sources = {"tiny": "", "tiny.app": app + f"def run(): return Plain().plain(), ({result})"}

    bundles = shrink(program_of(sources))

    assert run(sources) == run(bundles) and classes_in(bundles) == classes_in(sources)


@pytest.mark.parametrize(("method", "classes"), [("own", 1), ("inherited", 2)])
def test_a_base_becomes_part_of_its_only_heir_unless_that_overrides_a_method(run, method, classes):
    app = f"""
class Base:
    def __init__(self, size): self.size = size
    def inherited(self): return "base", self.size
class Heir(Base):
    limit = 5
    def __init__(self): Base.__init__(self, 3)
    def {method}(self): return "heir", self.limit
def run(): return Heir().inherited(), Heir().{method}()
"""
    sources = {"tiny": "", "tiny.app": app}

    bundles = shrink(program_of(sources))

    assert run(sources) == run(bundles) and classes_in(bundles) == classes


def test_a_class_gives_up_its_labels_before_its_methods_need_room():
    [counter] = [each for each in ast.parse(shrink(program_of(JOBS))["ml_app"]).body if isinstance(each, ast.ClassDef)]

    assert ast.unparse(counter.body[0]) == "del __module__, __qualname__"


def test_code_that_one_job_needs_moves_into_it_and_code_that_two_need_stays(run):
    bundles = shrink(program_of(JOBS))

    def home_of(text):
        return [name for name, source in bundles.items() if repr(text) in source]

    assert home_of("rare ") == home_of("helper") == ["ml_first"]
    assert home_of("usual") == home_of("shared") == ["ml_app"]
    assert run(JOBS, id) == run(bundles, id) == JOBS_RESULT


def test_unload_takes_a_jobs_methods_from_their_class_and_an_import_gives_them_back(run):
    def look(counter):
        seen.append((sum(map(inspect.isfunction, vars(type(counter)).values())), "ml_first" in sys.modules))

    seen = []
    run(shrink(program_of(JOBS)), look)

    assert seen == [(4, False), (5, True)] * 2


def test_imports_and_tables_follow_the_code_that_has_moved(run):
    counter = JOBS["tiny.counter"].replace('return "helper"', "return basename(WORDS[1])")
    sources = JOBS | {"tiny.counter": "from os.path import basename\nWORDS = ('no', 'a/helper')" + counter}

    bundles = shrink(program_of(sources))

    assert [name for name, text in bundles.items() if "a/helper" in text or "basename" in text] == ["ml_first"]
    assert run(sources, id) == run(bundles, id) == JOBS_RESULT


def test_a_class_has_a_place_for_each_moved_method_from_the_start(run):
    sizes = []
    run(shrink(program_of(JOBS)), lambda counter: sizes.append(len(vars(type(counter)))))

    assert len(sizes) == 4 and len(set(sizes)) == 1


def test_functions_that_are_kept_as_values_stay_resident():
    """Only a constructor that runs at boot names them, and the code of the boot is unloaded."""
    boot = "from tiny.counter import Counter\ndef build(): return Counter()"
    sources = JOBS | {"tiny.boot": boot, "tiny.app": "def run(counter): return counter.on_full(), counter.on_empty()"}

    bundles = shrink(program_of(sources, **{"tiny.boot": "build"})._replace(resident=["tiny.counter"]))

    assert "= 0" in bundles["tiny.boot"] and "= 0" not in bundles["ml_app"]  # the constructor has moved
    assert "'refilled'" in bundles["ml_app"] and "'hooked'" in bundles["ml_app"]


def test_a_module_that_jobs_share_is_a_bundle_and_takes_what_only_they_need(run):
    """The constructor moves to the boot's bundle, and must find the helper in the shared one."""
    sources = {
        "tiny": "",
        "tiny.disk": "def size(): return 'sized'\nclass Disk:\n def __init__(self): self.room = size()\n"
        " def fetch(self): return size()",
        "tiny.store": "def load(disk): return disk.fetch()",
        "tiny.job": "from tiny.store import load\ndef work(disk): return load(disk), disk.fetch()",
        "tiny.boot": "from tiny.disk import Disk\nfrom tiny.store import load\n"
        "def build():\n disk = Disk()\n return disk, [disk.room, load(disk)]",
        "tiny.app": "def run():\n from tiny.boot import build\n from tiny.job import work\n"
        " disk, found = build()\n return [*found, *work(disk)]",
    }

    bundles = shrink(program_of(sources)._replace(resident=["tiny.disk"], shared=["tiny.store"]))

    assert [name for name, source in bundles.items() if "'sized'" in source] == ["ml_store"]
    assert run(sources) == run(bundles) == ["sized"] * 4


def test_bundles_leave_their_packages_except_those_that_the_host_imports():
    bundles = shrink(program_of(JOBS, **{"tiny.second": "labour"}))

    assert bundles.keys() == {"ml_app", "ml_first", "ml_names", "tiny.second"}
    assert "('ml_first')" in bundles["ml_app"] and "tiny.first" not in bundles["ml_app"]
    assert "def labour(" in bundles["tiny.second"]


def test_two_bundles_cannot_get_one_name():
    sources = {"tiny.app": "def run():\n from tiny.more.app import go\n go()", "tiny.more.app": "def go(): pass"}

    with pytest.raises(AssertionError, match="one name"):
        shrink(program_of(sources))


def trees_of(bundles):
    return {name: ast.dump(ast.parse(text)) for name, text in bundles.items()}


def places_of_failure(run, sources, *arguments):
    bundles, origins = shrink_keeping_lines(program_of(sources))
    assert trees_of(bundles) == trees_of(shrink(program_of(sources)))
    with pytest.raises(ZeroDivisionError) as failure:
        run(bundles, *arguments)
    steps = [(Path(step.filename).stem, step.lineno) for step in traceback.extract_tb(failure.tb)]
    return [source_of(origins, file, line) for file, line in steps if file in bundles]


def test_line_numbers_change_no_code_and_tell_joined_modules_apart(run):
    sources = SOURCES | {"tiny.limits": SOURCES["tiny.limits"].replace("return 1", "\n\n    x: int = 1 // 0")}

    assert places_of_failure(run, sources) == [("tiny/app.py", 20), ("tiny/late.py", 2), ("tiny/limits.py", 8)]


def test_a_line_of_code_that_has_moved_leads_back_to_its_source(run):
    sources = JOBS | {"tiny.counter": JOBS["tiny.counter"].replace('return "helper"', "return 1 // 0")}

    places = places_of_failure(run, sources, id)

    assert places == [("tiny/app.py", 10), ("tiny/first.py", 3), ("tiny/counter.py", 9), ("tiny/counter.py", 3)]


def test_parallel_assignments_keep_their_meaning_and_their_line(run):
    app = """
def run(divisor):
    a, b = 1, 2
    a, b = b, a + b
    c, d, e = a, b, 6 // divisor
    return a, b, c, d, e
"""
    bundles, origins = shrink_keeping_lines(program_of({"tiny.app": app}))

    assert run(bundles, 2) == (2, 3, 2, 3, 3) and len(origins) == 1
    assert places_of_failure(run, {"tiny.app": app}, 0) == [("tiny/app.py", 5)]


def test_a_large_main_bundle_is_cut_into_pieces_that_an_entry_point_imports(run):
    steps = "def step0(): return 0\n" + "".join(f"def step{n}(): return step{n - 1}() + 1\n" for n in range(1, 300))
    sources = {"tiny": "", "tiny.app": steps + "def run(): return step299()", "tiny.boot": "def build(): pass"}

    bundles = shrink(program_of(sources, **{"tiny.boot": "build"}))

    assert bundles.keys() == {"ml_app0", "ml_app1", "ml_app", "ml_names", "tiny.boot"} and run(bundles) == 299
    assert bundles["tiny.boot"].count("import ml_app") == 3 == bundles["tiny.boot"].count("gc.collect()") - 1
