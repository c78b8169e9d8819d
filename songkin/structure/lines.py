"""Tools that the published methods share: the likeliest sequence of states, and mending broken lines."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.frames import Floats
from songkin.structure.clusters import Pair, Span

SHORTEST_REPEAT = 10.0  # seconds, of a repeat and of its lag; anything less is a phrase, not a section
LONGEST_GAP = 4.0  # seconds that a line may be interrupted
LAG_SLACK = 0.8  # seconds by which the lag may differ across such a gap


def mend(fragments: Iterable[Pair]) -> list[Pair]:
    """Join fragments that continue one another, and keep the lines that are long enough."""
    lines: list[Pair] = []
    pending: list[int] = []
    for first, second, weight in sorted(fragments):
        lag = second.start - first.start
        pending = [it for it in pending if lines[it].first.end + LONGEST_GAP >= first.start]
        for number in pending:
            line = lines[number]
            meeting = min(first.start, line.first.end)
            if abs(line.first.carry(meeting, line.second) - meeting - lag) <= LAG_SLACK:
                if first.end > line.first.end:
                    gain = weight * min(1, (first.end - line.first.end) / first.length)
                    spans = Span(line.first.start, first.end), Span(line.second.start, second.end)
                    lines[number] = Pair(*spans, line.weight + gain)
                break
        else:
            pending.append(len(lines))
            lines.append(Pair(first, second, weight))
    return [line for line in lines if min(line.first.length, line.second.length) >= SHORTEST_REPEAT]


@kernel
def likeliest_states(scores: Floats, costs: Floats) -> NDArray[np.int64]:
    """Viterbi: the states that maximise (frame, state) scores less the (to, from) costs of each step."""
    count, states = scores.shape
    origin = np.zeros((count, states), np.int16)
    total = scores[0].astype(np.float64)
    for frame in range(1, count):
        last = total.copy()
        for state in range(states):
            best = 0
            for other in range(states):
                if last[other] - costs[state, other] > last[best] - costs[state, best]:
                    best = other
            total[state] = last[best] - costs[state, best] + scores[frame, state]
            origin[frame, state] = best
    path = np.empty(count, np.int64)
    path[-1] = total.argmax()
    for frame in range(count - 1, 0, -1):
        path[frame - 1] = origin[frame, path[frame]]
    return path
