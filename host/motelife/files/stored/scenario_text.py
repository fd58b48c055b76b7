"""A loaded scenario as TOML that names no other file, with the comments of the file that it came from."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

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
    lines += comments.round(("sink",), f"sink = {_value(scenario.sink)}")
    lines += [*comments.round(("nodes",), "nodes = ["), "  # x, y and z are in metres."]
    for node in scenario.nodes:
        remark = remarks.get(node.id) or comments.beside.pop(("nodes", node.id), "").lstrip("# ")
        lines += [f"  {line}" for line in comments.above.pop(("nodes", node.id), ())]
        lines.append(f"  {_value(node.model_dump(exclude_none=True))}," + f"  # {remark}" * bool(remark))
    lines.append("]")
    for name, table in tables.items():
        lines += ["", *comments.round((name,), f"[{name}]")]
        for key, value in table.items():
            lines += comments.round((name, key), f"{key} = {_value(value)}")
    # These stood at keys that said how to read a file, or at the end.
    if others := [*(line for above in comments.above.values() for line in above), *comments.beside.values()]:
        lines += ["", *others]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # which JSON allows, and TOML does not


def _comments_of(text: str) -> _Comments:
    comments = _Comments()
    table: Key = ()
    waiting: list[str] = []
    is_first = True
    for line in text.split("\n"):
        code, comment = _split(line.strip())
        key: Key | None = None
        if found := re.fullmatch(r"\[\s*([\w-]+)\s*\]", code):
            key = table = (found[1],)
        elif found := re.match(r"([\w.-]+)\s*=", code):
            key = (*table, *found[1].split("."))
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
