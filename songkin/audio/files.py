"""Recognise a file by its bytes, wherever it has moved."""

import hashlib
import os

from songkin.text import open_file, unreadable

HASH_BYTES = 16


def content_hash(path: str | os.PathLike[str]) -> bytes:
    """Hash the whole file. SHA-256 is used because most processors compute it in hardware."""
    path = os.fspath(path)
    with open_file(path) as file:
        try:
            return hashlib.file_digest(file, "sha256").digest()[:HASH_BYTES]  # type: ignore[call-overload]
        except OSError as error:
            raise unreadable(path, error) from error
