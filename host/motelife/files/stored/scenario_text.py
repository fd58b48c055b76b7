"""A loaded scenario as TOML that names no other file, with the comments of the file that it came from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from motelife.files.documents import key_set_by, table_opened_by, toml_key, toml_value
from motelife.files.stored.scenario import Loaded
from motelife.files.stored.validation import Key
from motelife.model.scenario import SCENARIO_FORMAT, RealScenario


@dataclass
class _Comments:
    """By key or table."""

    above: dict[Key, list[str]] = field(default_factory=dict)
    beside: dict[Key, str] = field(default_factory=dict)

    def round(self, key: Key, line: str) -> Iterator[str]:
        yield from self.above.pop(key, ())
        yield f"{line:<27} {self.beside.pop(key)}" if key in self.beside else line


def scenario_text(loaded: Loaded, scenario: RealScenario, remarks: dict[str, str]) -> str:
    """`scenario` is the loaded one with other nodes, and perhaps backups. `remarks` go beside nodes, by id.

    A key that the user left out stays out, so that it still follows its default. One that followed from the site is
    written, as other nodes could change it.
    """
    comments = _comments_of(loaded.text)
    tables = {name: dict(table) for name, table in loaded.contents.items() if isinstance(table, dict)}
    if scenario.frame.backup_parents:
        tables.setdefault("frame", {})["backup_parents"] = scenario.frame.backup_parents
    if key := scenario.radio.REACH_KEY:
        tables["radio"][key] = scenario.radio.mode_keys[key]
    lines = [*comments.above.pop((), ()), *comments.round(("format",), f"format = {SCENARIO_FORMAT}")]
    lines += comments.round(("sink",), f"sink = {toml_value(scenario.sink)}")
    lines += [*comments.round(("nodes",), "nodes = ["), "  # x, y and z are in metres."]
    for node in scenario.nodes:
        remark = remarks.get(node.id) or comments.beside.pop(("nodes", node.id), "").lstrip("# ")
        lines += [f"  {line}" for line in comments.above.pop(("nodes", node.id), ())]
        lines.append(f"  {toml_value(node.model_dump(exclude_none=True))}," + f"  # {remark}" * bool(remark))
    lines.append("]")
    sensors = {("sensors", name): table for name, table in tables.pop("sensors", {}).items()}
    for heading, table in [*(((name,), table) for name, table in tables.items()), *sensors.items()]:
        lines += ["", *comments.round(heading, f"[{'.'.join(map(toml_key, heading))}]")]
        for key in (key for key in table if table[key] is not None):
            lines += comments.round((*heading, key), f"{key} = {toml_value(table[key])}")
    # These stood at keys that said how to read a file, or at the end.
    if others := [*(line for above in comments.above.values() for line in above), *comments.beside.values()]:
        lines += ["", *others]
    return "\n".join(lines) + "\n"


def _comments_of(text: str) -> _Comments:
    comments = _Comments()
    table: Key = ()
    waiting: list[str] = []
    is_first = True
    for line in text.split("\n"):
        code, comment = _split(line.strip())
        key: Key | None = None
        if opened := table_opened_by(code):
            key = table = opened
        elif parts := key_set_by(code):
            key = (*table, *parts)
        elif found := re.match(r"\{.*?\bid\s*=\s*[\"']([^\"']*)", code):
            key = ("nodes", found[1])
        if key is None or key in comments.beside:
            waiting += [comment] * bool(comment)
            continue
        comments.above.setdefault(() if is_first else key, []).extend(waiting)
        comments.beside |= {key: comment} if comment else {}
        waiting, is_first = [], False
    comments.above[("",)] = waiting
    return comments


def _split(line: str) -> tuple[str, str]:
    """The line's code and its comment, which begins at the first # outside quotes."""
    code = re.match(r"""(?:[^#"']|"(?:[^"\\]|\\.)*"|'[^']*')*+""", line)
    assert code
    rest = line[code.end() :]
    return (code[0].strip(), rest) if rest.startswith("#") else (line, "")
