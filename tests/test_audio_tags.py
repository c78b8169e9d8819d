import pytest
import soundfile
from test_audio_media import encode, likeness, melody

from songkin.audio import RATE, Tags, read_audio, read_tags


def bare_mp3(path):
    return encode(path, "libmp3lame", options={"id3v2_version": "0"}).read_bytes()


def id3v2(**frames):
    body = b"".join(name.encode() + len(data).to_bytes(4) + bytes(2) + data for name, data in frames.items())
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        ("mp3", "libmp3lame"),
        ("m4a", "aac"),
        ("flac", "flac"),
        ("opus", "libopus"),
        ("wma", "wmav2"),
        ("wav", "pcm_s16le"),
        ("mkv", "flac"),
    ],
)
def test_tags_of_each_format(tmp_path, suffix, codec):
    path = encode(tmp_path / f"a.{suffix}", codec, rate=48000, tags={"title": "歌 <b>🎵", "artist": "Zoë"})
    assert read_tags(path) == Tags("歌 <b>🎵", "Zoë")


@pytest.mark.parametrize(
    ("encoding", "title", "artist"),
    [
        ("cp1252", "Déjà vu", "Coração"),
        ("cp1252", "Été", "L\u2019orchestre"),
        ("cp1251", "Зимняя дорога", "Ансамбль"),
        ("gbk", "我们的歌", "中国合唱团"),
        ("big5", "茉莉花", "國樂團"),
        ("cp932", "さくらさくら", "合唱団"),
        ("cp949", "아리랑", "합창단"),
        ("utf-8", "Déjà vu", "合唱団"),
    ],
)
def test_legacy_tags(tmp_path, encoding, title, artist):
    audio = bare_mp3(path := tmp_path / "a.mp3")
    raw = title.encode(encoding), artist.encode(encoding)
    path.write_bytes(audio + (b"TAG" + raw[0].ljust(30, b"\0") + raw[1]).ljust(128, b"\0"))
    assert read_tags(path) == (title, artist)
    path.write_bytes(id3v2(TIT2=b"\0" + raw[0], TPE1=b"\0" + raw[1]) + audio)
    assert read_tags(path) == (title, artist)


def test_cover_art_is_passed_over(tmp_path):
    audio = bare_mp3(path := tmp_path / "a.mp3")
    picture = b"\0image/jpeg\0\3\0\xff\xd8\xff\xe0" + b"\xff\xfb\x90\0" * 500_000
    path.write_bytes(id3v2(TIT2=b"\0Song", APIC=picture) + audio)
    assert read_tags(path) == Tags("Song", None)
    assert likeness(read_audio(path), melody()) > 0.97


def test_tags_are_one_line_without_control_codes(tmp_path):
    with soundfile.SoundFile(tmp_path / "a.ogg", "w", RATE, 1) as file:
        file.title, file.artist = " One\ntwo\x1b[2J ", "  "
        file.write(melody())
    assert read_tags(tmp_path / "a.ogg") == Tags("One two [2J", None)


def test_bad_files_have_no_tags(tmp_path):
    (tmp_path / "a.ogg").write_bytes(b"OggS\0 and no more")
    assert read_tags(tmp_path / "a.ogg") == read_tags(tmp_path / "gone") == read_tags(tmp_path) == Tags()
