"""Draw the evidence for a query's matches: both chromagrams, the hits, and the segments."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from songkin.api import Index
from songkin.api.opening import resolve
from songkin.api.querying import lone_track, query_windows
from songkin.engine import search
from songkin.engine.explain import Explanation, explain
from songkin.errors import UsageError
from songkin.formats import printable
from songkin.indexer.catalogue import Catalogue
from songkin.settings import Settings
from songkin.web.figures import clock_ticks, save_figure

MOST_PANELS = 4
MOST_LABELS = 6  # segments that get their tempo and pitch written beside them
NAME_CHARACTERS = 60
NOTE_NAMES = {0: "C", 4: "E", 7: "G", 11: "B"}


def save_plot(
    target: str,
    query_path: str,
    *,
    index: Index | None = None,
    track_path: str | None = None,
    settings: Settings | None = None,
) -> None:
    """Draw a query against an index, or against one file. With no match, it shows the nearest miss."""
    if index is not None:
        with index.snapshot() as catalogue:
            figure = draw(catalogue, query_path, index.settings)
    elif track_path is not None:
        figure = draw(lone_track(track_path, None, resolve(settings)), query_path, resolve(settings))
    else:
        raise UsageError("a plot needs an index or a track")
    save_figure(figure, target)


def draw(catalogue: Catalogue, query_path: str, settings: Settings) -> Figure:
    windows = list(query_windows(query_path, None, query_path, settings))
    matches = search(catalogue, windows, settings, top=MOST_PANELS, include_all=True)
    shown = [match for match in matches if match.verdict != "none"] or matches[:1]
    columns, rows = min(2, max(1, len(shown))), max(1, (len(shown) + 1) // 2)
    figure = Figure(figsize=(7.5 * columns, 7 * rows), layout="constrained")
    if not shown:
        figure.text(0.5, 0.5, f"{_short(query_path)}: no match", ha="center", parse_math=False)
    panels = figure.subfigures(rows, columns, squeeze=False).flat if shown else ()
    for panel, explanation in zip(panels, explain(catalogue, windows, shown, settings.search), strict=False):
        _panel(panel, explanation, _short(query_path))
    return figure


def _panel(panel: SubFigure, it: Explanation, query_name: str) -> None:
    axes = panel.subplot_mosaic("th;.q", width_ratios=(1, 7), height_ratios=(7, 1))
    track, hits, query = axes["t"], axes["h"], axes["q"]
    verdict = "no match" if it.match.verdict == "none" else it.match.verdict
    name = printable(it.match.title or os.path.basename(it.match.track))[:NAME_CHARACTERS]
    panel.suptitle(f"{name}: {verdict}, score {it.match.score:.2f}", parse_math=False)
    query.imshow(_shades(it.query_chroma).T, extent=(0, it.query_duration, -0.5, 11.5), **_CHROMAGRAM)
    track.imshow(_shades(it.track_chroma), extent=(-0.5, 11.5, 0, it.track_duration), **_CHROMAGRAM)
    query.set_yticks(list(NOTE_NAMES), NOTE_NAMES.values(), fontsize=7)
    track.set_xticks(list(NOTE_NAMES), NOTE_NAMES.values(), fontsize=7)
    query.set_xlabel(f"query: {query_name}", parse_math=False)
    track.set_ylabel("track")
    hits.set(xlim=(0, it.query_duration), ylim=(0, it.track_duration))
    clock_ticks(query.xaxis, track.yaxis, hits.xaxis, hits.yaxis)
    hits.tick_params(labelbottom=False, labelleft=False)
    dropped, kept = ((part["query_time"], part["track_time"]) for part in (it.dropped, it.kept))
    hits.plot(*dropped, "x", color="0.55", markersize=3, markeredgewidth=0.6, label="hit dropped")
    hits.plot(*kept, ".", color="tab:blue", markersize=4, label="hit kept by the L-map")
    _segments(hits, it)
    panel.legend(*hits.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def _segments(axes: Axes, it: Explanation) -> None:
    for number, segment in enumerate(sorted(it.match.segments, key=lambda segment: -segment.duration)):
        times, places = (segment.query_start, segment.query_end), (segment.track_start, segment.track_end)
        axes.plot(times, places, color="#ffc693", linewidth=8, zorder=1, label=None if number else "segment")
        if number < MOST_LABELS:
            words = f"{segment.tempo:.2f}x, {segment.pitch:+z.1f} semitones"
            middle, box = (sum(times) / 2, sum(places) / 2), {"color": "white", "alpha": 0.8, "pad": 1}
            axes.annotate(words, middle, (-4, 8), textcoords="offset points", ha="right", size=8, bbox=box)


_CHROMAGRAM: dict = {"origin": "lower", "aspect": "auto", "cmap": "Greys", "vmin": 0, "vmax": 1}


def _shades(chroma: np.ndarray) -> np.ndarray:
    return np.square(chroma / (np.quantile(chroma, 0.99) + 1e-9))


def _short(path: str) -> str:
    return printable(os.path.basename(path))[:NAME_CHARACTERS]
