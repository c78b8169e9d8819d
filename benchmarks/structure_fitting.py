"""Fit a `Network` by Adam, for any loss whose gradient with respect to the log odds is known."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.common import generator
from songkin.structure.network import Network

STEP = 0.01
SONGS_A_STEP = 8
Gradient = Callable[[int, np.ndarray], np.ndarray]


def fit(
    evidence: Sequence[np.ndarray], gradient: Gradient, *, units: int, epochs: int, decay: float
) -> Network:
    """`evidence` has an (item, input) array for each song; `gradient` takes a song's number and log odds.

    `decay` is the share of each weight that is lost in a step, per unit of step size.
    """
    random = generator("structure", units, epochs)
    sample = np.concatenate([rows[:: 1 + len(rows) // 100] for rows in evidence])
    width = sample.shape[1]
    hidden, output = random.normal(0, width**-0.5, (width, units)), random.normal(0, 0.1, units)
    arrays = sample.mean(axis=0), sample.std(axis=0) + 1e-3, hidden, np.zeros(units), output, np.zeros(1)
    network = Network(*(array.astype(np.float32) for array in arrays))
    inputs = [network.inputs(rows) for rows in evidence]
    weights = network[2:]
    speeds, sizes = [0 * it for it in weights], [0 * it for it in weights]
    order = np.concatenate([random.permutation(len(inputs)) for _ in range(epochs)])
    batches = np.array_split(order, max(1, len(order) // SONGS_A_STEP))
    for number, batch in enumerate(batches, 1):
        slopes = [0 * it for it in weights]
        for song in batch:
            active = np.maximum(inputs[song] @ network.hidden + network.bias, 0)
            error = gradient(song, active @ network.output + network.offset).astype(np.float32)
            inner = (active > 0) * network.output * error[:, None]
            parts = inputs[song].T @ inner, inner.sum(axis=0), error @ active, error.sum()
            for slope, part in zip(slopes, parts, strict=True):
                slope += part
        step = STEP * (1 - number / len(batches))
        for weight, slope, speed, size in zip(weights, slopes, speeds, sizes, strict=True):
            speed += 0.1 * (slope - speed)
            size += 0.01 * (slope**2 - size)
            weight -= step * speed / (1 - 0.9**number) / (np.sqrt(size / (1 - 0.99**number)) + 1e-8)
        for weight in (network.hidden, network.output):
            weight *= 1 - step * decay
    return network
