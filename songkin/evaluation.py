"""Retrieval quality on labelled files.

Each query ranks all other indexed tracks, candidates under the threshold included. Its average precision
is the sum of the precision at each relevant track's rank, divided by the number of relevant tracks, so one
that is not returned is a miss. AP@T stops that sum at rank T and keeps the divisor, as in the
location-coding paper. Precision and recall count only the matches that `query` would report.
"""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from statistics import fmean

from songkin.api import Index
from songkin.errors import InputError, UsageError
from songkin.results import QueryResult
from songkin.truth import Question, read_truth
from songkin.workers import Progress


@dataclass(frozen=True)
class QueryScore:
    """How one query did. The three measures are None when no track is relevant to it."""

    query: str
    relevant: int
    ranks: tuple[int, ...]
    """Of the relevant tracks that were returned, from 1."""
    average_precision: float | None
    average_precision_at: float | None
    reciprocal_rank: float | None
    reported: int
    """Matches above the threshold."""
    correct: int
    """Those of them that are relevant."""
    best: str | None
    """The track that came first."""
    error: str | None


@dataclass(frozen=True)
class Evaluation:
    """Means over the queries that have a relevant track; precision and recall over all matches.

    A measure is None when there is nothing to take it over. A query that failed scores 0.
    """

    map: float | None
    at: int
    map_at: float | None
    top1: float | None
    mrr: float | None
    precision: float | None
    recall: float | None
    queries: tuple[QueryScore, ...]
    failures: tuple[InputError, ...]


def evaluate(
    index: Index,
    truth: str | os.PathLike[str],
    *,
    split: str | None = None,
    root: str | os.PathLike[str] | None = None,
    at: int = 10,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Measure `index` against a CSV file with the columns `file, work` or `query, track`.

    Files are relative to `root`, or to the CSV file, or else are matched by name to indexed tracks. An
    indexed file is queried from its stored features; any other is decoded, by `jobs` workers. `split`
    chooses the queries by the column of that name.
    """
    if at < 1:
        raise UsageError(f"at must be at least 1, not {at}")
    folder = None if root is None else os.fspath(root)
    questions, failures = read_truth(os.fspath(truth), index.tracks(), split=split, root=folder)
    scores = {}
    for question, result in _answers(index, questions, jobs):
        scores[question.name] = score_query(result, question, at=at)
        if result.error is not None:
            failures.append(InputError(question.name, result.error))
        if progress:
            progress("evaluating", len(scores), len(questions))
    return summarise([scores[question.name] for question in questions], at=at, failures=failures)


def _answers(
    index: Index, questions: list[Question], jobs: int | None
) -> Iterator[tuple[Question, QueryResult]]:
    top = max(len(index), 1)
    waiting: dict[str, list[Question]] = {}
    for question in questions:
        if question.id is not None:
            yield question, index.query_track(question.id, top=top, include_all=True)
        elif question.path is None or not os.path.isfile(question.path):
            cause = "is not a file, and names no single indexed track; check the path, or give --root"
            yield question, QueryResult(question.name, cause, ())
        else:
            waiting.setdefault(os.path.realpath(question.path), []).append(question)
    if not waiting:
        return
    with closing(index.query_many(list(waiting), top=top, include_all=True, jobs=jobs)) as results:
        for result in results:
            for question in waiting.pop(result.query, []):
                yield question, result
    for questions in waiting.values():
        for question in questions:
            yield question, QueryResult(question.name, "is a playlist; name one audio file a row", ())


def score_query(result: QueryResult, question: Question, *, at: int) -> QueryScore:
    """Compare one ranking with its right answers."""
    relevant = len(question.relevant) + question.unfindable
    ranks = tuple(rank for rank, match in enumerate(result.matches, 1) if match.id in question.relevant)
    reported = [match for match in result.matches if match.verdict != "none"]

    def average_precision(ranks: Collection[int]) -> float | None:
        return _share(sum(found / rank for found, rank in enumerate(ranks, 1)), relevant)

    return QueryScore(
        query=question.name,
        relevant=relevant,
        ranks=ranks,
        average_precision=average_precision(ranks),
        average_precision_at=average_precision([rank for rank in ranks if rank <= at]),
        reciprocal_rank=(1 / ranks[0] if ranks else 0.0) if relevant else None,
        reported=len(reported),
        correct=sum(match.id in question.relevant for match in reported),
        best=result.matches[0].track if result.matches else None,
        error=result.error,
    )


def summarise(scores: Sequence[QueryScore], *, at: int, failures: Sequence[InputError] = ()) -> Evaluation:
    """Pool the scores of single queries."""
    correct = sum(score.correct for score in scores)
    return Evaluation(
        map=_mean([score.average_precision for score in scores]),
        at=at,
        map_at=_mean([score.average_precision_at for score in scores]),
        top1=_mean([score.ranks[:1] == (1,) for score in scores if score.relevant]),
        mrr=_mean([score.reciprocal_rank for score in scores]),
        precision=_share(correct, sum(score.reported for score in scores)),
        recall=_share(correct, sum(score.relevant for score in scores)),
        queries=tuple(scores),
        failures=tuple(failures),
    )


def _share(part: float, whole: int) -> float | None:
    return part / whole if whole else None


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
