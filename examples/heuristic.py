"""Sets a scheduling heuristic against the built-in methods, and plots how the nodes converge on its slots.

Run `python examples/heuristic.py`, which writes heuristic.png. Then put your own idea in `my_schedule`.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.csgraph import dijkstra

import motelife

NODES, SLOTS, SINK, RATE = 6, 10, 0, 0.1
Link = tuple[int, int]


def made_up_gains() -> np.ndarray:
    """Nodes along a corridor, with 3 dB of shadowing. Row i holds the gains from node i."""
    random = np.random.default_rng(0)
    places = np.c_[np.arange(NODES), random.uniform(0, 1, NODES)]
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(NODES)
    return distances**-4 * 10 ** (random.normal(0, 3, (NODES, NODES)) / 10)


def my_schedule(gains: np.ndarray) -> list[list[Link]]:
    """Routes take the least power, and each slot goes to the links that need the most power for their traffic."""
    _, parents = dijkstra(1 / gains.T, indices=SINK, return_predecessors=True)
    links = [(node, parents[node]) for node in range(NODES) if node != SINK]
    sources, turns = dict.fromkeys(links, 0), dict.fromkeys(links, 0)
    for node, _ in links:
        while node != SINK:
            sources[node, parents[node]] += 1
            node = parents[node]

    def need(link: Link) -> float:
        return np.exp(sources[link] * RATE * SLOTS / turns[link]) / gains[link] if turns[link] else np.inf

    def disturbs(link: Link, other: Link) -> bool:
        return bool(set(link) & set(other)) or gains[link[0], other[1]] > 0.01 * gains[other]

    schedule = []
    for _ in range(SLOTS):
        slot: list[Link] = []
        for link in sorted(links, key=need, reverse=True):
            if not any(disturbs(link, other) or disturbs(other, link) for other in slot):
                slot.append(link)
                turns[link] += 1
        schedule.append(slot)
    return schedule


gains = made_up_gains()
settings = {"radio.rate_law": "high-sinr", "radio.noise": 1, "defaults.rate": RATE, "defaults.energy": 50}
scenario = motelife.build_scenario(gains=gains, sink=SINK, settings=settings | {"frame.slots": SLOTS})

# Only variable-tdma may use slots of unequal length, so it alone can outlive "best".
outcomes = motelife.compare(scenario, schedule=my_schedule(gains))
for outcome in outcomes:
    print(f"{outcome.method:15}", outcome.error or f"{outcome.lifetime:.2f}")
mine = outcomes[-1]
if mine.plan is None:
    raise SystemExit("The heuristic's slots have no plan, so there is nothing to distribute.")
faults = {"no loss": [], "20% loss": ["loss:0.2@0"]}  # of the control packets
results = {name: motelife.distribute(mine.plan, max_rounds=200, faults=each) for name, each in faults.items()}
for name, result in results.items():
    print(f"With {name}:", f"within 1% from round {result.rounds}" if result.converged else "not yet within 1%")

figure, (methods, gaps, rates) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
planned = sorted((outcome for outcome in outcomes if outcome.plan), key=lambda outcome: outcome.lifetime)
names = ["my heuristic" if outcome is mine else outcome.method for outcome in planned]
colours = ["C1" if outcome is mine else "C0" for outcome in planned]
methods.bar_label(methods.barh(names, [outcome.lifetime for outcome in planned], color=colours), fmt="%.1f", padding=2)
methods.set(title="Each method's plan", xlabel="Lifetime", xlim=(0, 1.15 * planned[-1].lifetime))

for name, result in results.items():
    gaps.plot([entry.round for entry in result.history], [entry.gap for entry in result.history], label=name)
gaps.axhline(0.01, color="0.3", linestyle="--", label="1%")
gaps.set(title="Dual updates on my slots", xlabel="Round", ylabel="Relative error", yscale="log")
gaps.legend()

early = results["no loss"].history[:50]
rates.plot([entry.round for entry in early], [entry.rates for entry in early], linewidth=1)
rates.set(title="Each transmission's rate, with no loss", xlabel="Round", ylabel="nats/Hz/s")
figure.savefig("heuristic.png", dpi=120)
