"""`songkin rebuild`."""

from songkin.cli.options import ConfigOption, FormatOption, IndexOption, JobsOption, QuietOption, open_index
from songkin.cli.output import Output
from songkin.formats import counted


def run(
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Retrain and rewrite the index from its stored features.

    This repairs what `songkin check` finds. With `--config`, the index takes on those settings.
    """
    with Output(format, quiet=quiet) as out, open_index(directory, None, readonly=False) as index:
        report = index.rebuild(settings=config, jobs=jobs, progress=out.progress)
        failures = out.failures(report.failures)
        out.summary(
            {"tracks": report.tracks, "failed": len(failures), "failures": failures},
            f"Rebuilt. The index holds {counted(report.tracks, 'track')}.",
        )
