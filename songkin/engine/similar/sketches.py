"""Similarity with time collapsed: MFCC statistics and rhythm, from the rows of `Features.summary`."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from songkin.features.frames import Floats
from songkin.features.timbre import CEPSTRA

ROWS, COLUMNS = np.triu_indices(CEPSTRA)
VARIANCE_FLOOR = 0.01  # squared cepstral units, added so that a steady sound has a finite log variance
TINY = 1e-6


class Sketches(NamedTuple):
    """The parts of some summaries, with a row for each track."""

    means: Floats
    covariances: Floats
    rhythms: Floats
    tempos: Floats

    @classmethod
    def split(cls, summaries: NDArray[np.float16]) -> Self:
        rows, middle = summaries.astype(np.float32), CEPSTRA + len(ROWS)
        return cls(rows[:, :CEPSTRA], rows[:, CEPSTRA:middle], rows[:, middle:-1], rows[:, -1])

    def take(self, rows: NDArray) -> "Sketches":
        return Sketches(*(part[rows] for part in self))

    @property
    def heard(self) -> NDArray[np.bool_]:
        """Which rows have timbre and rhythm. Tracks that were added as chroma have neither."""
        return np.asarray(self.means.any(axis=1) & self.rhythms.any(axis=1))


def timbre_nearness(query: Sketches, tracks: Sketches) -> Floats:
    """Compare MFCC means and covariances, each number scaled by its spread over the tracks.

    A covariance is taken apart into log variances and correlations, so that a few large ones do not decide.
    The means, the variances and the correlations weigh the same.
    """
    return _nearness(sum(map(_squared_distances, _statistics(query), _statistics(tracks))))


def rhythm_nearness(query: Sketches, tracks: Sketches) -> Floats:
    """Compare modulation spectra, on a square-root scale."""
    return _nearness(_squared_distances(np.sqrt(query.rhythms), np.sqrt(tracks.rhythms)))


def sound_nearness(query: Sketches, tracks: Sketches) -> Floats:
    """The sum of the two normalised measures, halved to stay on their scale."""
    return (timbre_nearness(query, tracks) + rhythm_nearness(query, tracks)) / 2


def _statistics(sketches: Sketches) -> tuple[NDArray, ...]:
    apart = ROWS != COLUMNS
    variances = sketches.covariances[:, ~apart] + np.float32(VARIANCE_FLOOR)
    scales = np.sqrt(variances[:, ROWS[apart]] * variances[:, COLUMNS[apart]])
    return sketches.means, np.log(variances), sketches.covariances[:, apart] / scales


def _squared_distances(query: Floats, tracks: Floats) -> Floats:
    """The mean squared difference in units of each column's variance. The query counts towards that."""
    squares = np.square(tracks - query)
    count = len(tracks) + 1
    variances = squares.sum(axis=0) / count - np.square((tracks - query).sum(axis=0) / count)
    return squares @ (1 / np.maximum(variances, TINY)) / tracks.shape[1]


def _nearness(squared_distances: Floats | float) -> Floats:
    """How many standard deviations nearer each track is than the average track."""
    distances = np.sqrt(np.asarray(squared_distances, np.float32))
    return (distances.mean() - distances) / max(distances.std(), TINY)
