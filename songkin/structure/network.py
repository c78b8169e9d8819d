"""The small neural networks that weigh the evidence for a boundary, a section, a repeat and a chorus.

Each has one hidden layer. `benchmarks/structure_training.py` fits them to the McGill Billboard annotations
and writes `networks.json`.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from songkin.features.frames import Floats

REACH = 4.0  # standard deviations; evidence beyond anything seen in training counts for no more than this


class Network(NamedTuple):
    mean: Floats
    scale: Floats
    hidden: Floats
    """(input, unit)."""
    bias: Floats
    output: Floats
    offset: Floats

    def inputs(self, evidence: Floats) -> Floats:
        return np.clip((evidence - self.mean) / self.scale, -REACH, REACH)

    def __call__(self, evidence: Floats) -> Floats:
        """The log odds for each row of (item, input) evidence."""
        return np.maximum(self.inputs(evidence) @ self.hidden + self.bias, 0) @ self.output + self.offset


@cache
def networks() -> dict[str, Network]:
    """The fitted networks, by name."""
    stored = json.loads(files("songkin.structure").joinpath("networks.json").read_bytes())
    return {name: Network(*(np.array(it, np.float32) for it in arrays)) for name, arrays in stored.items()}


def probability(log_odds: Floats) -> Floats:
    return (1 + np.tanh(log_odds / 2)) / 2
