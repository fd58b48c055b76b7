"""Events, as `monitor` words them for standard error."""

from typing import Any

from motelife.cli.terminal import name_some

_REPLAN_HINT = " `motelife replan` takes it in."
_SENTENCES = {
    "gap": "Node {node}: readings {first_seq} to {last_seq} are missing.",
    "silent unheard": "Node {node} is silent: its parent {parent} has not heard it for three slotframes.",
    "silent cut-off": "Node {node} is silent: each of its ways to the sink leads through a silent node.",
    "silent overdue": "Node {node} is silent: its readings are overdue.",
    "joining": "Node {node} is looking for the network, near node {neighbour}." + _REPLAN_HINT,
    "back": "Node {node} is delivering again.",
    "restart": "Node {node} has restarted. What it had queued after reading {last_seq} is lost.",
    "sensor raises": "Node {node} has set its read() aside, as it keeps raising. It relays, and will try again.",
    "sensor hangs": "Node {node} has set its read() aside, as it hangs. It relays, and will try again.",
    "sensor works": "Node {node} reads its sensor again.",
    "went-back": "Node {node} has undone its last update (code_fault: {cause}), and runs its old code.",
    "voltage-rose": "Node {node} lost power and came back with a higher voltage, so it may have a new battery.",
    "port-lost": "Sink: {cause} It holds its readings until the port is back.",
    "port-back": "The port is back.",
    "journal-lost": "{cause}",
    "journal-back": "The journal can be written again.",
    "output-lost": "{cause} The journal keeps what it is owed, and monitor goes on.",
    "output-back": "Delivery to {output} has resumed.",
    "output-overrun": "The journal has no more room for what {output} is owed, and drops the oldest of that.",
    "output-dropped": "{count:,} readings and events never reached {output}, as the journal had no more room for them.",
    "heal-start": "Healing plan {plan}. Silent: {silent}. Asking to join: {joining}.",
    "heal-plan": "Planning again. Dead: {dead}. Cut off: {cut_off}. New: {new}. With changed links: {relinked}.",
    "heal-done": "The network runs plan {plan}. Not yet on it: {failed}.",
    "heal-skipped": "Plan {plan} stays. {cause}",
    "heal-failed": "Healing failed, and the plan is {plan}. {cause} The next try is in {retry_s:,} s.",
    "heal-paused": "The sink runs plan {plan}. Healing resumes once {file} holds that plan.",
}
OUTPUTS = {"stdout": "standard output", "events": "the events file", "db": "the database", "mqtt": "the MQTT broker"}


def sentence_of(event: dict[str, Any], heals: bool) -> str | None:
    """None for a routine event."""
    sentence = _SENTENCES.get(event["event"]) or _SENTENCES.get(f"{event['event']} {event.get('cause')}")
    if not sentence:
        return None
    words = {key: name_some(value) or "none" for key, value in event.items() if isinstance(value, list)}
    if "output" in event:
        words["output"] = OUTPUTS[event["output"]]
    return (sentence.removesuffix(_REPLAN_HINT) if heals else sentence).format(**event | words)
