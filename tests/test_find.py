import os
import unicodedata

import pytest

from songkin.audio import find_audio


def make(root, *names, data=b"x"):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)
    return [str(root / name) for name in names]


def test_a_folder_gives_its_audio_in_order_and_nothing_else(tmp_path):
    songs = make(tmp_path, "A.MP3", "b 歌🎵.flac", "caf\udce9.ogg", "...And more/1.opus", "film/2.mkv")
    make(tmp_path, "cover.jpg", "a.cue", "._A.MP3", ".Trash/old.mp3", "@eaDir/a.mp3", "all.m3u", "notes")
    make(tmp_path, "next.mp3.part", data=b"ID3\3")
    os.mkfifo(tmp_path / "pipe.mp3")
    os.mkfifo(tmp_path / "pipe")
    assert list(find_audio([tmp_path])) == songs


def test_audio_without_a_known_extension_is_recognised(tmp_path):
    songs = make(tmp_path, "download", "take.1", data=b"RIFF\0\0\0\0WAVEfmt ")
    make(tmp_path, "photo.heic", data=b"\0\0\0\x18ftypheic")
    make(tmp_path, "log.txt", data="log".encode("utf-16"))
    assert list(find_audio(tmp_path)) == songs


def test_links_are_followed_once(tmp_path):
    make(tmp_path, "music/a.mp3", "elsewhere/b.mp3")
    music = tmp_path / "music"
    for name, target in {"loop": ".", "more": "../elsewhere", "same.mp3": "a.mp3", "self": "self"}.items():
        (music / name).symlink_to(target)
    assert list(find_audio([music, music / "a.mp3"])) == [str(music / "a.mp3"), str(music / "more/b.mp3")]


def test_named_files_keep_their_order_and_errors_their_place(tmp_path, monkeypatch):
    songs = make(tmp_path, "b.txt", "a.mp3")
    monkeypatch.chdir(tmp_path)
    first, missing, blank, last = find_audio(["b.txt", "gone.mp3", "", "./a.mp3"])
    assert [first, last] == songs
    assert "no such file" in missing.cause
    assert "no such file" in blank.cause


def test_a_broken_link_to_a_song_is_reported(tmp_path):
    (tmp_path / "a.mp3").symlink_to("gone.mp3")
    (error,) = find_audio(tmp_path)
    assert "link to a missing file" in error.cause


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_playlists_as_players_save_them(tmp_path, encoding):
    songs = make(tmp_path, "album/café.mp3", "a b.mp3", "100%20.mp3", unicodedata.normalize("NFD", "é.mp3"))
    lines = [
        "#EXTM3U",
        "#EXTINF:1,A",
        "album\\café.mp3",
        "",
        (tmp_path / "a b.mp3").as_uri(),
        songs[2],
        "é.mp3",
    ]
    (tmp_path / "list.M3U").write_bytes("\r\n".join([*lines, "list.M3U"]).encode(encoding))
    assert list(find_audio(tmp_path / "list.M3U")) == songs


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "зима.mp3"), ("cp932", "ソング.mp3"), ("gbk", "茉莉花.mp3")]
)
def test_the_disk_settles_the_code_page_of_a_playlist(tmp_path, encoding, name):
    songs = make(tmp_path, name)
    (tmp_path / "list.m3u").write_bytes(name.encode(encoding))
    assert list(find_audio(tmp_path / "list.m3u")) == songs


def test_bad_playlist_entries_name_their_line(tmp_path):
    songs = make(tmp_path, "a.mp3")
    (tmp_path / "list.m3u").write_text("gone.mp3\nhttp://example.invalid/a.mp3\na.mp3\n")
    missing, url, *found = find_audio(tmp_path / "list.m3u")
    assert "no such file (line 1 of" in missing.cause
    assert "is a URL (line 2 of" in url.cause
    assert found == songs


@pytest.mark.parametrize(("text", "words"), [("#EXTM3U\n", "empty"), ("#EXT-X-VERSION:3\n0.ts\n", "HLS")])
def test_unusable_playlists(tmp_path, text, words):
    (tmp_path / "list.m3u8").write_text(text)
    (error,) = find_audio(tmp_path / "list.m3u8")
    assert words in error.cause
