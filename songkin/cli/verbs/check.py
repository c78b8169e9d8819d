"""`songkin check`."""

from dataclasses import asdict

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
    """Verify the index against its stored features.

    It changes nothing and needs no audio. The exit status is 1 if anything is wrong.
    """
    with Output(format, quiet=quiet) as out, open_index(directory, config) as index:
        report = index.check(jobs=jobs, progress=out.progress)
        for problem in report.problems:
            out.failure(problem)
        checked = f"Checked {counted(report.tracks, 'track')} and {counted(report.postings, 'posting')}"
        found = f"{counted(len(report.problems), 'problem')}. Run `songkin rebuild` to repair the index."
        out.summary(
            {"ok": report.ok, **asdict(report)}, f"{checked}: {'all is well.' if report.ok else found}"
        )
