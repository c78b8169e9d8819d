"""Who may use the server, and how the command starts and stops. Only 127.0.0.1 is ever bound or called."""

import os
import signal
import socket
import subprocess
import sys
import time

import httpx
import pytest
from server_tools import PATIENCE_SECONDS, serving
from starlette.datastructures import Headers

import songkin.web
from songkin.cli import main
from songkin.web import server
from songkin.web.server_guard import Access


def test_other_hosts_and_sites_are_refused(index_folder):
    with serving(index_folder) as client:
        own = str(client.base_url).rstrip("/")
        for headers in ({"Host": "localhost:9"}, {"Host": "[::1]"}, {"Origin": own}):
            assert client.get("/api/tracks", headers=headers).status_code == 200
        for headers in (
            {"Host": "other.test"},
            {"Host": "127.0.0.1.other.test:80"},
            {"Origin": "http://other.test"},
            {"Origin": "http://127.0.0.1:9"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            assert client.get("/api/tracks/1/audio", headers=headers).status_code == 403
            assert client.post("/api/query", headers=headers, files={"file": b"a"}).status_code == 403
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}
        assert "frame-ancestors 'none'" in client.get("/", headers=link).headers["content-security-policy"]
        assert [client.get(path, headers=link).status_code for path in ("/", "/api/tracks")] == [200, 403]


def test_a_token_guards_everything_but_the_page(index_folder):
    with serving(index_folder, token="sesame") as client:
        for path in ("/api/health", "/api/tracks/1/audio", "/openapi.json"):
            for given, status in ((b"", 401), (b"Bearer s\xe9same", 401), (b"Bearer sesame", 200)):
                assert client.get(path, headers={"Authorization": given}).status_code == status
        assert client.get("/").is_success and client.get("/static/page.js").is_success


def test_on_a_network_address_any_name_works_but_only_with_the_token():
    access, host = Access("0.0.0.0", "sesame"), {"host": "studio.test:8765"}
    assert access.refusal("GET", "/api/health", Headers(host)).status_code == 401
    assert access.refusal("GET", "/api/health", Headers(host | {"authorization": "Bearer sesame"})) is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--host", "0.0.0.0"], "needs a token"),
        (["--host", "::"], "needs a token"),
        (["--host", "192.0.2.1"], "needs a token"),
        (["--host", "0.0.0.0", "--token", ""], "token"),
        (["--host", "studio.test", "--token", "sesame"], "not an IP address"),
    ],
)
def test_an_open_address_is_refused_before_it_is_bound(arguments, cause, index_folder, monkeypatch, capsys):
    monkeypatch.delenv("SONGKIN_TOKEN", raising=False)
    monkeypatch.setattr(server, "listen", lambda *_: pytest.fail("it went on to bind"))
    assert main(["serve", "--index", str(index_folder), *arguments]) == 2
    assert cause in capsys.readouterr().err


def test_a_busy_port(index_folder, capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert main(["serve", "--index", str(index_folder), "--port", str(port)]) == 1
    assert capsys.readouterr().err.startswith(f"songkin: 127.0.0.1:{port}: the port is in use")


def test_a_missing_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    monkeypatch.delitem(sys.modules, "songkin.web.server")
    monkeypatch.delattr(songkin.web, "server")
    assert main(["serve"]) == 2
    assert 'pip install ".[serve]"' in capsys.readouterr().err


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 0)])
def test_the_command_stops_cleanly_during_an_upload(stop, status, index_folder, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "songkin", "serve", "--index", index_folder, "--port", "0", "--quiet"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}, **pipes) as process:
        try:
            url = httpx.URL(process.stdout.readline().strip())
            assert url.host == "127.0.0.1"
            with socket.create_connection((url.host, url.port), PATIENCE_SECONDS) as upload:
                upload.sendall(b"POST /api/query HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\n")
                upload.sendall(b"Content-Type: multipart/form-data; boundary=x\r\n\r\n")
                deadline = time.monotonic() + PATIENCE_SECONDS
                while not list(scratch.iterdir()) and time.monotonic() < deadline:
                    time.sleep(0.01)
                process.send_signal(stop)
                assert upload.recv(12) == b"HTTP/1.1 503"
            errors = process.communicate(timeout=PATIENCE_SECONDS)[1]
        finally:
            process.kill()
    assert (process.returncode, list(scratch.iterdir())) == (status, [])
    assert "Traceback" not in errors
