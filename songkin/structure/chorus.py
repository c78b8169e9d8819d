"""Which repeated section is the chorus.

A chorus tends to come back more exactly than a verse, whose words change; to be first heard after another
repeated section; to return several times with other music between; and to close the song.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from songkin.features.frames import Floats, detrend, normalise
from songkin.structure.likeness import block_means, coverage
from songkin.structure.network import networks
from songkin.structure.novelty import PATH_SECONDS
from songkin.structure.records import Section
from songkin.structure.similarity import (
    NEAREST_LAG,
    QUIET,
    RATE,
    Indices,
    Similarity,
    clear_diagonal,
    near_diagonal,
    paths,
    standardise,
)

CLOSING_SHARE = 0.15  # of the song: its opening, and its close
USUAL_SECONDS = 20.0  # the length of a typical chorus
DISTANT_SECONDS = 40.0  # a return after this long has other music before it
RIFF_SECONDS, PHRASE_SECONDS, SECTION_SECONDS = 6.0, 15.0, 25.0  # lags: at most, at most, and at least
MOTION_LAGS = (1, 2, 8)  # fine frames
DETAIL_FRAMES = 7  # fine frames; what lasts longer is the chord, and not the tune


def pick_chorus(similarity: Similarity, sections: Sequence[Section]) -> Section | None:
    """The repeated section that is most likely to lie within a chorus."""
    labels = [section.label for section in sections]
    repeated = [number for number, label in enumerate(labels) if labels.count(label) > 1]
    if not repeated:
        return None
    odds = networks()["chorus"](chorus_evidence(similarity, sections))
    return sections[max(repeated, key=lambda number: odds[number])]


def chorus_evidence(similarity: Similarity, sections: Sequence[Section]) -> Floats:
    """(section, input): what each section is like, and what its cluster is like against the others."""
    cuts = np.array([*(round(section.start * RATE) for section in sections), similarity.count])
    share, start, numbers = np.diff(cuts) / cuts[-1], cuts[:-1] / cuts[-1], np.arange(len(sections))
    labels = np.array([section.label for section in sections])
    same = labels[:, None] == labels
    heard, first, last = same.sum(axis=1), same.argmax(axis=1), numbers[-1] - same[:, ::-1].argmax(axis=1)
    follows, new = np.append(False, same.diagonal(1)), (first == numbers) & (heard > 1)
    sound = block_means(standardise(np.column_stack(_frame_evidence(similarity))), cuts)
    own = np.column_stack([sound, *_return_evidence(similarity, cuts, same), follows, follows * start, start])
    history = [np.log(heard), np.log(same @ (1 - follows)), same @ share, start[first], start[last]]
    entry = [new.cumsum()[first], np.log(cuts[first] / RATE + 10), same[0], same[1], same[-1]]
    cluster = np.column_stack([(same * share) @ own / (same @ share)[:, None], *history, *entry])
    unusual = cluster - np.average(cluster, axis=0, weights=share * (heard > 1) + 1e-9)
    leading = (same @ np.pad(unusual, ((1, 0), (0, 0)))[:-1]) / heard[:, None]
    place = [new, last == numbers, numbers == 0, numbers == numbers[-1], np.full(len(same), new.sum())]
    return np.column_stack([own, cluster, unusual, leading, *place]).astype(np.float32)


def _return_evidence(similarity: Similarity, cuts: Indices, same: NDArray[np.bool_]) -> list[Floats]:
    """How and where each section returns, whatever the clusters say; and its length and place."""
    start, lengths, duration = cuts[:-1] / RATE, np.diff(cuts) / RATE, cuts[-1] / RATE
    cover = coverage(np.minimum(*similarity.paths(PATH_SECONDS[0])), cuts)
    cover = np.minimum(cover, cover.T)
    np.fill_diagonal(cover, -1)
    kin = same & ~np.eye(len(same), dtype=bool)
    like = np.maximum(np.exp(2 * (cover - cover.max(axis=1, keepdims=True))), np.eye(len(same)))
    earliest, latest = np.where(like > 0.5, start, duration).min(axis=1), ((like > 0.5) * start).max(axis=1)
    distant = np.abs(start[:, None] - start) > DISTANT_SECONDS
    best = [it.max(axis=1) for it in (cover * kin, cover * distant, np.tril(cover, -1), np.triu(cover, 1))]
    returns = [like.sum(axis=1), earliest / duration, latest / duration, np.log(earliest + 10)]
    edges = [np.minimum(it, DISTANT_SECONDS) for it in (start, duration - start - lengths)]
    return [*best, *returns, *edges, np.log(lengths), np.abs(np.log(lengths / USUAL_SECONDS))]


def _frame_evidence(similarity: Similarity) -> list[Floats]:
    """Curves over the frames: how each repeats, how restless it is, and its harmony against the song's."""
    lines = np.minimum(*similarity.paths(PATH_SECONDS[0]))
    edge, best = max(1, round(CLOSING_SHARE * similarity.count)), lines.max(axis=1)
    repeats = [
        best,
        lines[:, :edge].max(axis=1),
        lines[:, -edge:].max(axis=1),
        np.mean(lines > best.mean() / 2, 1),
    ]
    frames, fine = normalise(similarity.chroma), similarity.fine
    home = np.einsum("tbk,bk->tb", frames, normalise(frames.mean(axis=0)))
    tonic = frames[:, :, frames.sum(axis=(0, 1)).argmax()]
    motion = [np.linalg.norm(fine - np.roll(fine, lag, axis=0), axis=2) for lag in MOTION_LAGS]
    texture = np.column_stack([*motion, fine.max(axis=2), fine.sum(axis=2), fine.prod(axis=1).sum(axis=1)])
    return [*repeats, home, tonic, texture[::2] + texture[1::2], *_detail(fine[:, 0]), *_detail(fine[:, 1])]


def _detail(band: Floats) -> list[Floats]:
    """How exactly the quick notes of one band of fine chroma return: much later, as a riff, as a phrase."""
    quick = normalise(detrend(band, DETAIL_FRAMES), QUIET)
    even, odd = (np.roll(quick, shift, axis=0).reshape(len(quick) // 2, -1) for shift in (0, 1))
    lines = np.maximum(*(np.add(*paths(even @ it.T, PATH_SECONDS[0] * RATE, 0.2)) for it in (even, odd)))
    clear_diagonal(lines, round(NEAREST_LAG * RATE))
    riff, phrase = (near_diagonal(lines, seconds).max(axis=1) for seconds in (RIFF_SECONDS, PHRASE_SECONDS))
    clear_diagonal(lines, round(SECTION_SECONDS * RATE))
    return [lines.max(axis=1), riff, phrase]
