"""The measures, against figures worked out on paper, and finding a truth table's files."""

import pytest
import soundfile

from songkin import Index
from songkin.errors import InputError, UsageError
from songkin.evaluation import evaluate, score_query, summarise
from songkin.results import Match, QueryResult, Track
from songkin.synth import RATE, compose, render
from songkin.truth import Question, read_truth


def score(ranking, relevant, *, reported=0, at=10):
    matches = tuple(
        Match(id, f"{id}.mp3", None, None, 0.5, "cover" if rank < reported else "none", ())
        for rank, id in enumerate(ranking)
    )
    return score_query(QueryResult("q", None, matches), Question("q", None, None, frozenset(relevant)), at=at)


def test_a_relevant_track_that_is_not_returned_is_a_miss():
    result = score([9, 1, 8, 2], {1, 2, 3}, at=3)
    assert result.ranks == (2, 4)
    assert result.average_precision == pytest.approx((1 / 2 + 2 / 4) / 3)
    assert result.average_precision_at == pytest.approx((1 / 2) / 3)
    assert result.reciprocal_rank == 1 / 2


def test_totals_and_a_query_with_nothing_to_find():
    scores = [
        score([1, 9], {1}, reported=2),
        score([9, 2], {2, 3}),
        score([], {4}),
        score([9], (), reported=1),
    ]
    total = summarise(scores, at=10)
    assert (total.map, total.top1, total.mrr) == pytest.approx(((1 + 1 / 4) / 3, 1 / 3, (1 + 1 / 2) / 3))
    assert (total.precision, total.recall) == pytest.approx((1 / 3, 1 / 4))


def test_measures_over_nothing_are_none():
    total = summarise([score([9], ())], at=10)
    assert (total.map, total.top1, total.precision, total.recall) == (None, None, None, None)


@pytest.fixture
def ask(tmp_path):
    def ask(text, paths, **options):
        (tmp_path / "truth.csv").write_text(text, encoding="utf-8")
        tracks = [Track(id, str(path), None, None, 60.0) for id, path in enumerate(paths)]
        questions, failures = read_truth(str(tmp_path / "truth.csv"), tracks, **options)
        return {question.name: (question.id, question.relevant) for question in questions}, failures

    return ask


def test_a_split_chooses_queries_and_not_answers(ask):
    text = "\ufeffFile;Work;Split\r\na.mp3;x;tune\r\nb.mp3;x;report\r\nc.mp3;;tune\r\nd.mp3;;tune\r\n"
    paths = [f"/gone/{name}.mp3" for name in "abcd"]
    assert ask(text, paths, split="tune")[0] == {"a.mp3": (0, {1}), "c.mp3": (2, set()), "d.mp3": (3, set())}
    with pytest.raises(UsageError, match="choose from report, tune"):
        ask(text, paths, split="test")


def test_names_match_by_their_longest_ending_and_never_by_guess(ask):
    paths = ["/m/x/01.mp3", "/m/y/01.mp3", "/m/x/02.mp3", "/m/y/02.mp3"]
    questions, _ = ask("file,work\nD:\\old\\y\\01.mp3,a\nx/01.mp3,a\n02.mp3,a\n", paths)
    assert [id for id, _ in questions.values()] == [1, 0, None]


@pytest.mark.parametrize("text", ["query,track\nq/a.mp3,m/a.mp3\n", "file,work\nq/a.mp3,x\nm/a.mp3,x\n"])
def test_a_query_named_after_its_source_is_not_taken_for_it(ask, tmp_path, text):
    for folder in "qm":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.mp3").touch()
    assert ask(text, [tmp_path / "m" / "a.mp3"])[0]["q/a.mp3"] == (None, {0})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "file, work or query, track"),
        ("file,work\n", "no rows"),
        ("query,track\n,b\n", "line 2"),
    ],
)
def test_a_bad_table_is_explained(ask, text, cause):
    with pytest.raises(InputError, match=cause):
        ask(text, [])


def test_covers_through_an_index(tmp_path):
    rows = ["file,work"]
    for seed in range(3):
        for style in range(2):
            samples = render(compose(seed, "ABC"), style=style, transpose=style, tempo=1 + style / 10)
            soundfile.write(tmp_path / f"{seed}-{style}.wav", samples, RATE)
            rows.append(f"{seed}-{style}.wav,{seed}")
    (tmp_path / "works.csv").write_text("\n".join(rows))
    (tmp_path / "pairs.csv").write_text("query,track\n2-1.wav,2-0.wav\n2-1.wav,gone.wav\nlost.wav,0-0.wav\n")
    with Index.open(tmp_path / "index") as index:
        index.add(sorted(tmp_path.glob("*.wav"))[:-1], jobs=1)
        works = evaluate(index, tmp_path / "works.csv", jobs=1)
        pairs = evaluate(index, tmp_path / "pairs.csv", jobs=1)
    assert [query.ranks for query in works.queries] == [(1,), (1,), (1,), (1,), (), (1,)]
    assert (works.map, works.failures) == (1, ())
    assert [query.average_precision for query in pairs.queries] == [0.5, 0]
    assert [failure.source for failure in pairs.failures] == ["gone.wav", "lost.wav"]
