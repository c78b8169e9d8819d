"""What the plots share."""

import warnings

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from songkin.errors import InputError
from songkin.formats import clock


def save_figure(figure: Figure, target: str) -> None:
    """Write a figure in the format that `target`'s suffix names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        try:
            figure.savefig(target, dpi=110)
        except OSError as error:
            raise InputError(target, f"cannot be written: {error.strerror}") from error


def clock_ticks(*axes: Axis) -> None:
    """Label axes of seconds in minutes and seconds."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(8, steps=(1, 3, 6, 10), integer=True))
        axis.set_major_formatter(FuncFormatter(lambda seconds, _: clock(seconds)))
