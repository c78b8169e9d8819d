import os

import pytest

from songkin.errors import InputError
from songkin.text import read_table, read_text

COLUMNS = {"path": ("file name",), "work": ()}


def table(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "a.csv", COLUMNS, **options)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"café{ending}€{ending}".encode(encoding))
    assert read_text(tmp_path / "a") == "café\n€\n"


@pytest.mark.parametrize(
    ("data", "words"),
    [(b"PK\3\4\0\0\0\0\x08", "not a text file"), (b"\xff\xfea\0b", "not valid utf-16")],
)
def test_what_is_not_text(tmp_path, data, words):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "a")


def test_a_stray_byte_does_not_garble_utf8(tmp_path):
    (tmp_path / "a").write_bytes("déjà vu, été ".encode() + b"caf\xe9")
    assert read_text(tmp_path / "a") == "déjà vu, été caf\udce9"


def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        read_text(tmp_path / "pipe")


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_tables_as_spreadsheets_save_them(tmp_path, delimiter):
    text = 'My covers~~\n\n Work ~Notes~FILE_NAME\n007~"two\nlines"~"a, b;.mp3"\n~~\n2~~ c.mp3 ~\n3\n'
    assert table(tmp_path, text.replace("~", delimiter)) == [
        (4, {"path": "a, b;.mp3", "work": "007"}),
        (7, {"path": "c.mp3", "work": "2"}),
        (8, {"path": "", "work": "3"}),
    ]


def test_optional_columns(tmp_path):
    (row,) = table(tmp_path, "path,work,split\na,1,tune", optional={"split": (), "role": ()})
    assert row.cells == {"path": "a", "work": "1", "split": "tune", "role": ""}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header row with the columns path, work"),
        ("path,song\na,1", "no header row"),
        ("path,work\nhello, goodbye.mp3,1", "line 2 has more cells"),
        ('path,work\n"a.mp3,1\nb.mp3,2\n', "line 2: .*quotation"),
        ("path,work,Work\na,1,2", "two columns named work"),
    ],
)
def test_tables_that_cannot_be_trusted(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        table(tmp_path, text)
