"""How hard one window of a query is searched, for its length and the size of the index."""

from dataclasses import replace

import numpy as np

from songkin.settings import Layer, Probing, SearchSettings

CLIP_SECONDS = 30.0  # the length of query that the settings and the bars are stated for
HOP_FACTORS = (0.35, 3.0)  # the bounds of the root of a query's length over that
IN_STEP = 0.15  # a hop this near the stored one could fall between the stored patches throughout a sample
SONG_SECONDS = (60.0, 150.0)  # between these lengths a clip becomes a whole song
THINNING_TRACKS = (10_000, 100_000)  # the sizes of index between which thinning sets in,
DEEPENING_TRACKS = (300, 100_000)  # and deepening fades


def hop_and_probes(layer: Layer, probing: Probing, seconds: float, tracks: int) -> tuple[float, int]:
    """A longer query has more chances, so its hop grows and its probes shrink with the root of its length."""
    if layer.grid != "seconds":
        return probing.hop, probing.probes
    factor = float(np.clip(np.sqrt(seconds / CLIP_SECONDS), *HOP_FACTORS))
    hop = probing.hop * factor
    hop *= probing.thinning ** (_share(seconds, SONG_SECONDS) * _share(tracks, THINNING_TRACKS))
    if abs(hop / layer.hop - round(hop / layer.hop)) < IN_STEP and hop > layer.hop / 2:
        hop = layer.hop * (round(hop / layer.hop) + IN_STEP)
    return hop, max(1, round(probing.probes / max(1.0, factor)))


def fitted(settings: SearchSettings, seconds: float, tracks: int) -> SearchSettings:
    """The settings for one window. Only a long one can confirm a distant cover, so only that is screened.

    A small index aligns more tracks: among so few, even a cover that screening ranks low can come first.
    """
    whole, small = _share(seconds, SONG_SECONDS), 1 - _share(tracks, DEEPENING_TRACKS)
    alignments = round(settings.alignments * settings.deepening ** (whole * small))
    choosy = settings.alignment and tracks > min(alignments, settings.candidates)
    screening = round(settings.screening * whole) if choosy else 0
    return replace(settings, screening=screening, alignments=alignments)


def _share(value: float, bounds: tuple[float, float]) -> float:
    """How far `value` lies from the first bound to the second, on a logarithmic scale, from 0 to 1."""
    return float(np.interp(np.log(max(1, value)), np.log(bounds), (0, 1)))
