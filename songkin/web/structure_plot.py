"""Draw a song's self-similarity over the timeline of its sections."""

import os

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from songkin.audio import read_blocks
from songkin.features import Features, analyse
from songkin.formats import printable
from songkin.structure.records import Structure
from songkin.structure.similarity import Similarity
from songkin.web.figures import clock_ticks, save_figure

SMOOTHING_SECONDS = 2.0
SHADE_QUANTILES = (0.35, 0.998)  # of the matrix: white, and darkest
NARROWEST_LABEL = 0.018  # share of the width that a letter needs
TITLE_CHARACTERS = 70


def save_structure_plot(target: str, structure: Structure) -> None:
    """Draw the file of `structure` in the format that `target`'s suffix names."""
    save_figure(draw(structure, analyse(read_blocks(structure.file))), target)


def draw(structure: Structure, features: Features) -> Figure:
    figure = Figure(figsize=(8, 8.8), layout="constrained")
    matrix, timeline = figure.subplots(2, sharex=True, height_ratios=(12, 1))
    lines, duration = np.add(*Similarity(features).paths(SMOOTHING_SECONDS)), features.duration
    low, high = np.quantile(lines, SHADE_QUANTILES)
    matrix.imshow(lines, cmap="Greys", vmin=low, vmax=high, extent=(0, duration, duration, 0), aspect="auto")
    for section in structure.sections[1:]:
        for rule in (matrix.axvline, matrix.axhline):
            rule(section.start, color="tab:blue", linewidth=0.5, alpha=0.5)
    name = printable(os.path.basename(structure.file))[:TITLE_CHARACTERS]
    title = f"{name}\n{structure.form[:TITLE_CHARACTERS]} ({structure.method} method)"
    matrix.set_title(title, fontsize=10, parse_math=False)
    matrix.set_ylabel("a dark line is a repeat")
    _timeline(timeline, structure, duration)
    clock_ticks(matrix.yaxis, timeline.xaxis)
    return figure


def _timeline(axes: Axes, structure: Structure, duration: float) -> None:
    """Repeated sections have a colour, the others are grey, and the chorus is underlined."""
    labels, palette = [section.label for section in structure.sections], colormaps["Set3"]
    repeated = [label for label in dict.fromkeys(labels) if labels.count(label) > 1]
    for section in structure.sections:
        width = section.end - section.start
        colour = palette(repeated.index(section.label) % palette.N) if section.label in repeated else "0.93"
        axes.barh(0.5, width, 1, section.start, color=colour, edgecolor="white")
        if width >= NARROWEST_LABEL * duration:
            axes.text(section.start + width / 2, 0.55, section.label, ha="center", va="center")
        if section in structure.choruses:
            shade = "black" if section == structure.chorus else "0.6"
            axes.barh(0.07, width, 0.14, section.start, color=shade, edgecolor="white")
    axes.set(xlim=(0, duration), ylim=(0, 1), yticks=[])
    axes.set_xlabel("the chorus is underlined" if structure.chorus else "nothing repeats")
