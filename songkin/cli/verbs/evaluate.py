"""`songkin evaluate`."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from songkin.cli.options import (
    ConfigOption,
    FormatOption,
    IndexOption,
    JobsOption,
    QuietOption,
    StrictnessOption,
    open_index,
)
from songkin.cli.output import Output, View
from songkin.cli.tables import Column, facts, table

if TYPE_CHECKING:
    from songkin.evaluation import Evaluation, QueryScore


def run(
    truth: Annotated[
        str, Argument(metavar="TRUTH.csv", help="A table with the columns `file, work` or `query, track`.")
    ],
    split: Annotated[
        str | None, Option(metavar="NAME", help="Query only the rows with this in their `split` column.")
    ] = None,
    root: Annotated[
        str | None, Option(metavar="DIR", help="The folder of the files. Default: that of the table.")
    ] = None,
    at: Annotated[int, Option(min=1, metavar="T", help="The rank at which AP@T stops.")] = 10,
    strictness: StrictnessOption = None,
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Measure retrieval quality on labelled files.

    Each file is queried against all other indexed tracks. The table and JSON give each query's result and
    the totals; CSV gives a row for each query.
    """
    from songkin.evaluation import QueryScore, evaluate

    with Output(format, quiet=quiet) as out, open_index(directory, config, strictness=strictness) as index:
        result = evaluate(index, truth, split=split, root=root, at=at, jobs=jobs, progress=out.progress)
        record = asdict(result) | {"failures": out.failures(result.failures)}
        columns = [field.name for field in fields(QueryScore)]
        out.item(result, View(lambda _: _text(result), columns, lambda _: record, _rows))


def _rows(result: "Evaluation") -> Iterator[dict[str, Any]]:
    return (asdict(score) | {"ranks": " ".join(map(str, score.ranks))} for score in result.queries)


def _text(result: "Evaluation") -> Iterator[str]:
    numbers = [Column(name, number=True) for name in ("AP", "rank", "found", "wrong")]
    yield from table([*numbers, Column("query", path=True)], map(_cells, result.queries))
    yield ""
    yield from facts(
        [
            ("queries", f"{len(result.queries):,}"),
            ("MAP", _figure(result.map)),
            (f"AP@{result.at}", _figure(result.map_at)),
            ("top-1", _figure(result.top1)),
            ("MRR", _figure(result.mrr)),
            ("precision", _figure(result.precision)),
            ("recall", _figure(result.recall)),
        ]
    )


def _cells(score: "QueryScore") -> tuple[str, ...]:
    rank = str(score.ranks[0]) if score.ranks else "-"
    found, wrong = f"{score.correct}/{score.relevant}", str(score.reported - score.correct)
    return _figure(score.average_precision), rank, found, wrong, score.query


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
