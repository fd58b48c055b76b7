"""Topics. Whatever a node's id holds, it takes one level, and can be read back."""

from urllib.parse import quote, unquote

from motelife.fleet.gateway.journal import READING

_ROOT = "motelife"
_OWN_TOPICS = (READING, "health", "reply")  # the other events share one
COMMANDS = f"{_ROOT}/+/command"


def topic_of(kind: str, node: str | None) -> str:
    leaf = kind if kind in _OWN_TOPICS else "event"
    return f"{_ROOT}/{leaf}" if node is None else f"{_ROOT}/{_level_of(node)}/{leaf}"


def node_of(topic: str) -> str:
    return unquote(topic.split("/")[1])


def _level_of(node: str) -> str:
    """Escaped as in a URL. A broker hangs up on a client whose topic has a control character or a non-character."""
    return "".join(char if char.isprintable() and char not in "/#+%" else quote(char, safe="") for char in node)
