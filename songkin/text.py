"""Open the files that users name, and read text and tables as editors and spreadsheets save them."""

import codecs
import csv
import io
import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from typing import BinaryIO, NamedTuple

from songkin.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20
MAX_TITLE_ROWS = 20
MAX_STRAY_SHARE = 0.25  # of the characters beyond ASCII
DELIMITERS = ",;\t|"
END_MARK = "\uffff"  # not a character, so in no text
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Row(NamedTuple):
    """One row of a table: the line where it starts, from 1, and its cells by column name."""

    line: int
    cells: dict[str, str]


def unreadable(path: str, error: OSError | ValueError) -> InputError:
    """Put the system's refusal to open or read `path` into plain words."""
    if isinstance(error, FileNotFoundError | NotADirectoryError | ValueError):
        if os.path.islink(path):
            return InputError(path, "is a link to a missing file; repair or delete the link")
        return InputError(path, "no such file or folder; check the path")
    if isinstance(error, PermissionError):
        return InputError(path, "cannot be read: permission denied; check who may read it")
    return InputError(path, f"cannot be read: {(error.strerror or str(error)).lower()}")


def open_file(path: str) -> BinaryIO:
    """Open a regular file for reading. Pipes and devices, which can block for ever, are refused."""
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            raise InputError(path, "is a folder; give a file")
        if not stat.S_ISREG(mode):
            raise InputError(path, "is a pipe or a device; save its contents to a file first")
        return open(path, "rb")
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a text file, with every line ending turned into a newline.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252.
    """
    path = os.fspath(path)
    with open_file(path) as file:
        try:
            data = file.read(MAX_TEXT_BYTES + 1)
        except OSError as error:
            raise unreadable(path, error) from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(path, f"is over {MAX_TEXT_BYTES >> 20} MB, too large for a text file; split it")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding in ("utf-8", "cp1252") else "strict")
    except UnicodeDecodeError as error:
        raise InputError(path, f"is not valid {encoding} at byte {error.start}; save it as UTF-8") from error
    if "\0" in text:
        raise InputError(path, "is not a text file; save it as plain text or CSV, in UTF-8")
    return re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", "").removesuffix("\x1a")


def read_table(
    path: str | os.PathLike[str],
    required: Mapping[str, Sequence[str]],
    *,
    optional: Mapping[str, Sequence[str]] | None = None,
) -> list[Row]:
    """Read a CSV file whose header has the `required` columns, each given as a name and its aliases.

    The delimiter is the one that reveals that header. Case and spacing in the header, title rows above
    it, empty rows and other columns are passed over. An `optional` column that is absent reads as "".
    """
    path = os.fspath(path)
    text = read_text(path)
    columns = {**required, **(optional or {})}
    for delimiter in DELIMITERS:
        records = _records(path, text, delimiter)
        for _, (_, header) in zip(range(MAX_TITLE_ROWS), records, strict=False):
            places = _places(header, columns)
            if places.keys() >= required.keys():
                for name, place in places.items():
                    if [_key(cell) for cell in header].count(_key(header[place])) > 1:
                        raise InputError(path, f"has two columns named {name}; delete or rename one")
                return [
                    _row(path, line, cells, header, {name: places.get(name) for name in columns})
                    for line, cells in records
                    if cells != header
                ]
    raise InputError(path, f"has no header row with the columns {', '.join(required)}; add one")


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), 4096) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    # A legacy code page seldom makes valid UTF-8 by chance, and a few stray bytes do not unmake it.
    wide = re.sub("[\0-\x7f]+", "", data.decode("utf-8", "replace"))
    return "utf-8" if wide.count("\ufffd") <= MAX_STRAY_SHARE * len(wide) else "cp1252"


def _records(path: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # A quotation that is never closed swallows the rest of the text, and this last line with it.
    reader = csv.reader(io.StringIO(f"{text}\n{END_MARK}"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if cells == [END_MARK]:
                return
            if cells and cells[-1].endswith(END_MARK):
                raise csv.Error("a cell never ends")
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(path, f"line {line}: {error}; check the quotation marks") from error


def _places(header: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Find each column's position. Its own name is preferred to an alias."""
    keys = [_key(cell) for cell in header]
    places = {}
    for name, aliases in columns.items():
        found = [keys.index(key) for key in map(_key, (name, *aliases)) if key in keys]
        if found:
            places[name] = found[0]
    return places


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _row(path: str, line: int, cells: list[str], header: list[str], places: Mapping[str, int | None]) -> Row:
    if any(cells[len(header) :]):
        raise InputError(path, f"line {line} has more cells than the header; quote any that hold a delimiter")
    padded = cells + [""] * len(header)
    return Row(line, {name: "" if place is None else padded[place] for name, place in places.items()})
