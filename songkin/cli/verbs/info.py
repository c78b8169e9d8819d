"""`songkin info`."""

from dataclasses import asdict

from songkin.cli.options import ConfigOption, FormatOption, IndexOption, QuietOption, open_index
from songkin.cli.output import Output
from songkin.cli.tables import facts
from songkin.formats import clock, counted


def run(
    directory: IndexOption = None,
    config: ConfigOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Show the index's place, size and vocabulary.

    With `--format json` it also gives every setting that the index has recorded.
    """
    with Output(format, quiet=quiet) as out, open_index(directory, config) as index:
        info = index.info()
        layers = [
            (f"{name} layer", f"{counted(words, 'word')}, {counted(info.postings[name], 'posting')}")
            for name, words in info.words.items()
        ]
        vocabulary = f"{info.vocabulary or 'not trained yet'}{', shared' if info.frozen else ''}"
        lines = facts(
            [
                ("index", info.directory),
                ("tracks", f"{info.tracks:,}"),
                ("music", clock(info.seconds)),
                ("on disk", f"{info.bytes / 1e6:,.1f} MB"),
                *layers,
                ("vocabulary", vocabulary),
                ("format", str(info.format)),
            ]
        )
        out.summary(asdict(info), *lines)
