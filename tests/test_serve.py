"""The HTTP API, on a real server."""

import io
import json
import os
import shutil
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from server_tools import PATIENCE_SECONDS, serving

import songkin
from songkin.synth import RATE, compose, render
from songkin.web import server_work
from songkin.workers import InlinePool

FORM = "Content-Type: multipart/form-data; boundary=x"
FILE_PART = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.wav"\r\n\r\n'


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Takes the server's temporary files, and must end empty."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert list(folder.iterdir()) == []


@pytest.fixture
def client(index_folder, scratch):
    with serving(index_folder, max_upload_bytes=2_000_000) as client:
        yield client


def post(client, data, name="a.wav", path="/api/query", **parameters):
    return client.post(path, files={"file": (name, data)}, params=parameters)


def begin_upload(client, header, body=b""):
    """A connection on which an upload has begun, and is left unfinished."""
    connection = socket.create_connection(("127.0.0.1", client.base_url.port), PATIENCE_SECONDS)
    head = f"POST /api/query HTTP/1.1\r\nHost: localhost\r\n{FORM}\r\n{header}\r\n\r\n"
    connection.sendall(head.encode() + body)
    return connection


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_query_gives_the_record_of_the_command_and_changes_nothing(client, song_files, index_folder):
    before = (index_folder / "data.mdb").read_bytes()
    record = post(client, song_files[2].read_bytes(), "../Café.wav", all=True, top=2).json()
    expected = client.service.index.query(song_files[2], include_all=True, top=2)
    assert record == replace(expected, query="../Café.wav").record()
    assert [match["verdict"] for match in record["matches"]] == ["recording", "none"]
    for method in ("DELETE", "PUT", "POST"):
        assert client.request(method, "/api/tracks/1").status_code == 405
    assert (index_folder / "data.mdb").read_bytes() == before


def test_songs_indexed_meanwhile_are_listed_and_found(client, index_folder, tmp_path):
    assert client.get("/api/tracks", params={"q": "cafe"}).json()["total"] == 0
    path = os.fsdecode(os.fsencode(tmp_path / "Café ") + b"\xff.wav")
    soundfile.write(os.fsencode(path), render(compose(40, "AB")), RATE)
    with songkin.Index.open(index_folder) as index:
        (id,) = index.add(path, pool=InlinePool()).added
    assert client.get("/api/health").json()["tracks"] == 7
    assert [it["track"] for it in client.get("/api/tracks?q=CAFE+wav").json()["tracks"]] == [path]
    with open(path, "rb") as file:
        assert post(client, file).json()["matches"][0]["id"] == id


def test_tracks_are_paged_and_described(client):
    for words in ("", "song"):
        page = client.get("/api/tracks", params={"q": words, "offset": 3, "limit": 2}).json()
        assert (page["total"], [track["id"] for track in page["tracks"]]) == (6, [4, 5])
    index = client.service.index
    records = {"structure": index.structure(1), "versions": index.query_track(1), "similar": index.similar(1)}
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    for (route, result), schema in zip(
        records.items(), ("StructureRecord", "QueryResult", "SimilarResult"), strict=True
    ):
        record = client.get(f"/api/tracks/1/{route}").json()
        assert record == json.loads(json.dumps(result.record()))
        assert set(record) == set(schemas[schema]["properties"])
    assert client.get("/docs").status_code == client.get("/redoc").status_code == 404


def test_excerpts_hold_the_stretch_that_was_asked_for(client, song_files):
    of_track = client.get("/api/tracks/1/audio?start=5&end=7")
    of_upload = post(client, song_files[0].read_bytes(), path="/api/excerpt", start=5, end=7)
    assert of_track.headers["content-type"] == "audio/wav" and of_track.content == of_upload.content
    heard, rate = soundfile.read(io.BytesIO(of_track.content))
    wanted = soundfile.read(song_files[0], start=5 * RATE, stop=7 * RATE)[0]
    heard = np.interp(np.arange(2 * RATE) / RATE, np.arange(len(heard)) / rate, heard)
    assert np.corrcoef(heard, wanted)[0, 1] > 0.95


def test_a_track_without_its_file_has_no_audio(client, index_folder, song_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("gone.wav", "unrelated.wav"):
        shutil.copy(song_files[0], name)
    with songkin.Index.open(index_folder) as index:
        (gone,) = index.add("gone.wav", pool=InlinePool()).added
        (named,) = index.add(render(compose(41, "AB")), rate=RATE, name="unrelated.wav").added
    os.remove("gone.wav")
    for id, cause in ((gone, "has gone"), (named, "without a file")):
        answer = client.get(f"/api/tracks/{id}/audio")
        assert answer.status_code == 404 and cause in answer.json()["error"]


def test_wrong_requests_get_their_cause(client):
    answers = [
        (post(client, b"some text"), 422, "is not audio"),
        (post(client, b""), 422, "is empty"),
        (post(client, b"some text", path="/api/excerpt"), 422, "is not audio"),
        (post(client, b"some text", top=0), 422, "top: "),
        (client.post("/api/query", content=b"RIFF"), 400, "field `file`"),
        (client.post("/api/query", files={"other": b"RIFF"}), 400, "field `file`"),
        (client.post("/api/query", files=[("file", b"a"), ("file", b"b")]), 400, "Too many files"),
        (client.post("/api/query", content=b"RIFF", headers=[FORM.split(": ")]), 400, "multipart"),
        (client.get("/api/tracks/99/similar"), 404, "no track has the id 99"),
        (client.get("/api/tracks/song0.wav/audio"), 422, "id: "),
        (client.get("/api/tracks/1/audio?start=500"), 422, "has no audio from 500 s"),
        (client.get("/api/tracks/1/audio?end=301"), 422, "at most 300 s"),
        (client.get("/api/tracks/1/audio?end=nan"), 422, "end must come after start"),
        (client.get("/api/tracks?limit=1001"), 422, "limit: "),
        (client.get("/static/..%2Fserver.py"), 404, "Not Found"),
    ]
    for answer, status, cause in answers:
        assert answer.status_code == status and cause in answer.json()["error"], answer.text
        assert "songkin-" not in answer.text


def test_a_large_upload_is_refused_before_it_ends(client):
    chunk = FILE_PART + bytes(2_100_000)
    for header, body in (
        ("Content-Length: 9000000000", b""),
        ("Transfer-Encoding: chunked", b"%x\r\n%b\r\n" % (len(chunk), chunk)),
    ):
        with begin_upload(client, header, body) as connection:
            assert connection.recv(12) == b"HTTP/1.1 413"
    # A client that reads only when it has written everything still gets the answer.
    with begin_upload(client, "Content-Length: 30000000", bytes(30_000_000)) as connection:
        assert b"the limit is 2 MB" in connection.makefile("rb").read()
    assert [post(client, bytes(size)).status_code for size in (2_000_000, 2_000_001)] == [422, 413]


def test_a_stalled_or_broken_upload_leaves_nothing(client, scratch, monkeypatch):
    with begin_upload(client, "Content-Length: 1000", FILE_PART):
        wait_until(lambda: list(scratch.iterdir()))
    wait_until(lambda: not list(scratch.iterdir()))
    monkeypatch.setattr(server_work, "STALL_SECONDS", 0.05)
    with begin_upload(client, "Content-Length: 1000", FILE_PART) as connection:
        assert connection.recv(12) == b"HTTP/1.1 408"


def test_overload_is_refused_while_the_rest_still_answers(index_folder, scratch, monkeypatch):
    monkeypatch.setattr(server_work, "MOST_WAITING", 1)
    release, searched = threading.Event(), []

    def held_query(path, *, name, **options):
        searched.append(name)
        release.wait(PATIENCE_SECONDS)
        return songkin.QueryResult(name, None, ())

    with serving(index_folder) as client, ThreadPoolExecutor() as pool:
        monkeypatch.setattr(client.service.index, "query", held_query)
        try:
            first = pool.submit(post, client, b"audio", "first")
            wait_until(lambda: searched)
            body = FILE_PART + b"audio\r\n--x--\r\n"
            with begin_upload(client, f"Content-Length: {len(body)}", body):
                wait_until(lambda: [path.stat().st_size for path in scratch.iterdir()] == [5, 5])
                refused = post(client, b"audio")
                assert refused.status_code == 503 and "Retry-After" in refused.headers
                assert client.get("/api/health").is_success and client.get("/api/tracks/1/audio").is_success
            wait_until(lambda: len(list(scratch.iterdir())) == 1)
        finally:
            release.set()
        assert first.result().is_success and post(client, b"audio", "last").is_success
    assert searched == ["first", "last"]  # and not the file of the client that left
