"""A small network of the ideal radio that has gains and no positions."""

import numpy as np

import motelife

SETTINGS = {"radio.rate_law": "high-sinr", "radio.noise": 1, "frame.slots": 5}
SETTINGS |= {"defaults.rate": 0.1, "defaults.energy": 50}
IDS = ["sink", "a", "b", "c"]
# No pair has the same gain both ways, so a transposed matrix shows.
GAINS = np.array([[0, 3, 0.2, 0], [1, 0, 0.4, 0.1], [0.5, 0.8, 0, 2], [0, 0.7, 0.9, 0]])
SLOTS = [[("c", "a")], [("c", "b")], [("b", "sink")], [("a", "sink")]]


def by_gains(gains=GAINS, settings=None, **arguments):
    return motelife.build_scenario(
        gains=gains, settings=SETTINGS | (settings or {}), **{"ids": IDS, "sink": "sink"} | arguments
    )
