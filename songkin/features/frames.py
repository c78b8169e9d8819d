"""Moving between time grids. Frame `i` at `rate` frames a second spans `i / rate` to `(i + 1) / rate`."""

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel

Floats = NDArray[np.float32]
Times = NDArray[np.float64]


def grid(duration: float, step: float) -> Times:
    """The edges of as many frames of `step` seconds as cover `duration`, to the nearest frame."""
    return np.arange(max(1, round(duration / step)) + 1, dtype=np.float64) * step


def average(frames: Floats, rate: float, edges: NDArray[np.floating]) -> Floats:
    """Average frames between consecutive `edges` (seconds). Time outside the frames counts as zero."""
    width = int(np.prod(frames.shape[1:]))
    flat = np.ascontiguousarray(frames, np.float32).reshape(len(frames), width)
    means = _average(flat, np.asarray(edges, np.float64) * rate)
    return means.reshape(len(means), *frames.shape[1:])


@kernel(fastmath=True)
def _average(frames: Floats, edges: Times) -> Floats:
    out = np.zeros((max(0, len(edges) - 1), frames.shape[1]), np.float32)
    for i in range(len(out)):
        start, end = edges[i], edges[i + 1]
        for j in range(max(0, int(start)), min(len(frames), int(np.ceil(end)))):
            weight = np.float32((min(end, j + 1) - max(start, j)) / max(end - start, 1e-9))
            for k in range(frames.shape[1]):
                out[i, k] += weight * frames[j, k]
    return out


def detrend(frames: Floats, length: float, amount: float = 1.0) -> Floats:
    """Subtract `amount` of the moving mean over `length` frames, which leaves what changes."""
    flat = np.ascontiguousarray(frames, np.float32).reshape(len(frames), int(np.prod(frames.shape[1:])))
    return detrend_rows(flat, max(1, round((length - 1) / 2)), float(amount)).reshape(frames.shape)


@kernel(fastmath=True)
def detrend_rows(frames: Floats, radius: int, amount: float) -> Floats:
    """`detrend` for use inside kernels, over `radius` rows to either side."""
    count, width = frames.shape
    out = np.empty_like(frames)
    total = np.zeros(width)
    for i in range(-radius, count):
        if i + radius < count:
            for k in range(width):
                total[k] += frames[i + radius, k]
        if i - radius > 0:
            for k in range(width):
                total[k] -= frames[i - radius - 1, k]
        if i >= 0:
            share = amount / (min(count, i + radius + 1) - max(0, i - radius))
            for k in range(width):
                out[i, k] = frames[i, k] - share * total[k]
    return out


def smooth(frames: Floats, length: float) -> Floats:
    """The moving mean over `length` frames."""
    return frames if length < 2 else frames - detrend(frames, length)


def normalise(vectors: Floats, floor: float = 1e-6) -> Floats:
    """Scale the last axis to unit length. Vectors not much longer than `floor` stay shorter than that."""
    squares = np.einsum("...i,...i->...", vectors, vectors)[..., None]
    return vectors / np.sqrt(squares + np.float32(floor * floor))
