import os
import socket
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
from test_audio_media import encode, likeness, melody

from songkin.audio import (
    RATE,
    content_hash,
    probe_duration,
    read_audio,
    read_blocks,
    sample_blocks,
    write_excerpt,
)
from songkin.errors import InputError, UsageError

NO_HEADER = {"write_xing": "0", "id3v2_version": "0"}
ENCODER_DELAY = 0.1  # seconds, for formats that do not record it


@pytest.fixture(autouse=True)
def decoders_stay_quiet(capfd):
    yield
    assert capfd.readouterr().err == ""


def save(path, samples=None, rate=44100, **options):
    with soundfile.SoundFile(
        path, "w", rate, 1 if np.ndim(samples) < 2 else samples.shape[1], **options
    ) as file:
        samples = melody(rate=rate) if samples is None else samples
        for at in range(0, len(samples), 1 << 15):
            file.write(samples[at : at + (1 << 15)])
    return path


def assert_is_melody(path, slack=0.0):
    samples = read_audio(path)
    assert samples.dtype == np.float32
    assert len(samples) / RATE == pytest.approx(4, abs=slack + 0.001)
    assert likeness(samples, melody(), slack) > 0.97


def cause(path, **options):
    with pytest.raises(InputError) as caught:
        list(read_blocks(path, **options))
    assert caught.value.source == str(path)
    return caught.value.cause


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp3", "libmp3lame", {}),
        ("a.m4a", "aac", {}),
        ("a.aac", "aac", {"format": "adts"}),
        ("a.m4a", "alac", {}),
        ("a.flac", "flac", {}),
        ("a.opus", "libopus", {"rate": 48000}),
        ("a.wma", "wmav2", {}),
        ("a.aiff", "pcm_s16be", {}),
        ("a.wv", "wavpack", {}),
        ("a.wav", "libmp3lame", {}),
        ("a.ac3", "ac3", {"layout": "5.1"}),
        ("a.flac", "flac", {"layout": "7.1"}),
        ("a.mp4", "aac", {"video": True}),
        ("a.mkv", "flac", {"video": True}),
        ("a.webm", "libopus", {"video": True, "rate": 48000}),
        ("a.ts", "mp2", {}),
    ],
)
def test_formats_decode_and_seek_under_a_wrong_extension(tmp_path, name, codec, options):
    path = encode(tmp_path / name, codec, **options).rename(tmp_path / "wrong.OGG")
    assert_is_melody(path, ENCODER_DELAY)
    part = read_audio(path, start=2.5, end=3.5)
    assert len(part) == RATE
    assert likeness(part, read_audio(path)[round(2.5 * RATE) :][:RATE], ENCODER_DELAY) > 0.98 - ENCODER_DELAY


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
@pytest.mark.parametrize("rate", [8000, 11025, 192000])
def test_wav_depths_and_rates(tmp_path, subtype, rate):
    path = save(tmp_path / "a.wav", rate=rate, subtype=subtype)
    assert_is_melody(path)
    assert np.abs(read_audio(path)).max() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("name", ["a b 歌 🎵.mp3", "caf\udce9.mp3", "concat:a|b.mp3", "%03d.mp3", "-"])
def test_odd_names(tmp_path, monkeypatch, name):
    encode(tmp_path / "a.mp3", "libmp3lame").rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert_is_melody(name)


def test_inverted_right_channel_even_when_it_starts_late(tmp_path):
    left = melody(rate=44100)
    assert_is_melody(save(tmp_path / "a.wav", np.stack([left, -left], axis=1)))
    right = np.where(np.arange(len(left)) < 1 << 16, left, -0.9 * left)
    assert_is_melody(save(tmp_path / "b.wav", np.stack([left, right], axis=1)))


@pytest.mark.parametrize("channel", range(6))
def test_every_surround_channel_is_heard(tmp_path, channel):
    assert_is_melody(save(tmp_path / "a.wav", np.outer(melody(rate=44100), np.eye(6)[channel])))


def test_very_quiet_audio(tmp_path):
    assert_is_melody(save(tmp_path / "a.flac", melody(rate=44100) * 1e-4, subtype="PCM_24"))


def test_samples_that_are_not_numbers(tmp_path):
    samples = melody(rate=44100)
    samples[[5, 50_000, 90_000, 120_000]] = np.nan, np.inf, -np.inf, 3e38
    assert_is_melody(save(tmp_path / "a.wav", samples, subtype="FLOAT"))


@pytest.mark.parametrize("kind", ["mp3", "adts", "ogg"])
@pytest.mark.parametrize("rates", [(44100, 22050), (22050, 48000), (44100, 44100)])
def test_rate_changes_in_mid_stream(tmp_path, kind, rates):
    parts = [tmp_path / f"{number}.{kind}" for number in range(2)]
    for part, rate, layout in zip(parts, rates, ["stereo", "mono"], strict=True):
        if kind == "ogg":
            save(part, rate=rate)
        else:
            encode(part, "aac" if kind == "adts" else "libmp3lame", rate=rate, layout=layout, format=kind)
    path = tmp_path / "joined"
    path.write_bytes(b"".join(part.read_bytes() for part in parts))
    samples = read_audio(path)
    assert len(samples) / RATE == pytest.approx(8, abs=0.2)
    assert likeness(samples[: 4 * RATE], melody(), slack=0.2) > 0.95
    assert likeness(samples[4 * RATE :], melody(), slack=0.2) > 0.95
    assert likeness(read_audio(path, start=6, end=7), samples[6 * RATE : 7 * RATE], slack=0.05) > 0.93


def test_variable_bit_rate_without_a_header(tmp_path):
    """Its length is guessed from its start: too short after a loud one, too long after a quiet one."""
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 4 * 44100)
    for parts in ([noise, 0 * noise, melody(rate=44100)], [0 * noise, noise, melody(rate=44100)]):
        path = save(tmp_path / "a.mp3", np.concatenate(parts), bitrate_mode="VARIABLE", compression_level=0.1)
        data = path.read_bytes()
        assert b"Xing" in data
        path.write_bytes(data[data.index(b"\xff\xfb", 4) :])
        samples = np.concatenate(list(read_blocks(path, max_seconds=12.5)))
        assert len(samples) / RATE == pytest.approx(12, abs=0.1)
        assert likeness(read_audio(path, start=9, end=11), samples[9 * RATE : 11 * RATE]) > 0.99


@pytest.mark.parametrize("suffix", ["mp3", "flac", "ogg", "wav"])
def test_junk_trailer_and_cut_short(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", melody(20, 44100))
    data = path.read_bytes()
    path.write_bytes(data + np.random.default_rng(0).bytes(20_000))
    assert likeness(read_audio(path), melody(20)) > 0.97
    assert len(read_audio(path)) / RATE == pytest.approx(20, abs=0.3)
    path.write_bytes(data[: len(data) * 2 // 3])
    samples = read_audio(path)
    assert 8 < len(samples) / RATE < 18
    assert likeness(samples, melody(20)[: len(samples)]) > 0.97


@pytest.mark.parametrize("suffix", ["mp3", "flac", "ogg"])
def test_decoding_carries_on_after_damage(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", melody(20, 44100))
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 300] = np.random.default_rng(0).bytes(300)
    path.write_bytes(data)
    assert likeness(read_audio(path)[17 * RATE :], melody(20)[17 * RATE :], slack=0.1) > 0.93


def test_wav_whose_recorder_never_wrote_its_length(tmp_path):
    data = save(tmp_path / "a.wav").read_bytes()
    for size in (bytes(4), b"\xff" * 4):
        (tmp_path / "a.wav").write_bytes(data[:4] + size + data[8:40] + size + data[44:])
        assert_is_melody(tmp_path / "a.wav")


@pytest.mark.parametrize("name", ["a.mkv", "a.ts"])
def test_a_dropout_keeps_later_times_right(tmp_path, name):
    samples = read_audio(encode(tmp_path / name, "mp2", gap=(1, 2)))
    assert likeness(samples[3 * RATE :], melody()[3 * RATE :], slack=0.03) > 0.93
    assert np.abs(samples[round(1.3 * RATE) : round(1.9 * RATE)]).max() < 0.01


def test_a_long_file_streams_in_bounded_memory_without_drift(tmp_path):
    part = encode(tmp_path / "a.mp3", "libmp3lame", rate=8000, layout="mono", options=NO_HEADER)
    seconds = len(read_audio(part, rate=8000)) / 8000
    (path := tmp_path / "long.mp3").write_bytes(part.read_bytes() * 300)
    tracemalloc.start()
    count = sum(map(len, read_blocks(path)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == pytest.approx(300 * seconds * RATE, abs=1)
    assert peak < 8e6
    assert likeness(read_audio(path, start=299 * seconds), read_audio(part)) > 0.99


def test_each_unusable_file_has_its_own_cause(tmp_path):
    (tmp_path / "empty.mp3").touch()
    (tmp_path / "text.mp3").write_text("<html>Not found</html>\n" * 200)
    (tmp_path / "random.mp3").write_bytes(np.random.default_rng(0).bytes(300_000))
    (tmp_path / "broken.m4a").write_bytes(encode(tmp_path / "a.m4a", "aac").read_bytes()[:5000])
    (tmp_path / "link.mp3").symlink_to("gone.mp3")
    os.mkfifo(tmp_path / "pipe.mp3")
    expected = {
        tmp_path / "empty.mp3": "is empty (0 bytes)",
        save(tmp_path / "header.wav", np.zeros(0)): "holds no samples",
        save(tmp_path / "silent.mp3", np.zeros(88200)): "is silent",
        save(tmp_path / "offset.wav", np.full(88200, 0.1)): "is silent",
        save(tmp_path / "short.wav", melody(0.5, 44100)): "is too short (0.5 s)",
        encode(tmp_path / "mute.mp4", None, video=True): "video with no sound",
        tmp_path / "text.mp3": "is not audio",
        tmp_path / "random.mp3": "is not audio",
        tmp_path / "broken.m4a": "is damaged",
        tmp_path / "missing.mp3": "no such file",
        tmp_path / "link.mp3": "link to a missing file",
        tmp_path / "pipe.mp3": "pipe or a device",
        tmp_path: "is a folder",
    }
    for path, words in expected.items():
        assert words in cause(path)
    assert probe_duration(tmp_path / "pipe.mp3") is probe_duration(tmp_path / "text.mp3") is None


def test_a_file_that_may_not_be_read(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    # File modes would not stop a test that runs as root.
    monkeypatch.setattr("songkin.text.open", refuse, raising=False)
    assert "permission denied" in cause(save(tmp_path / "a.wav"))


@pytest.mark.parametrize("suffix", ["wav", "mp3", "ogg", "flac"])
def test_too_long_is_refused_before_the_first_block(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", melody(30, 16000), rate=16000)
    assert probe_duration(path) == pytest.approx(30, abs=0.1)
    with pytest.raises(InputError, match=r"too long \(the limit is 25 s\); use monitor$"):
        next(read_blocks(path, max_seconds=25, advice="use monitor"))
    assert sum(map(len, read_blocks(path, max_seconds=30))) == 30 * RATE


@pytest.mark.parametrize("name", ["list.mp3", "list.m3u8", "list.ffconcat", "list.mpd"])
def test_a_file_cannot_lead_the_decoder_elsewhere(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    encode(tmp_path / "other.mp3", "libmp3lame")
    with socket.create_server(("127.0.0.1", 0)) as server:
        for target in ("other.mp3", f"http://127.0.0.1:{server.getsockname()[1]}/other.mp3"):
            for text in (
                f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{target}\n#EXT-X-ENDLIST\n",
                f"ffconcat version 1.0\nfile '{target}'\n",
                f'<MPD profiles="urn:mpeg:dash:profile:full:2011"><BaseURL>{target}</BaseURL></MPD>',
            ):
                (tmp_path / name).write_text(text)
                assert "is not audio" in cause(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_arrays_in_any_layout():
    mono = melody(rate=22050)
    stereo = np.stack([mono, -mono])
    unsigned = (mono * 128 + 128).astype(np.uint8)
    for samples in (
        mono,
        list(mono),
        mono[:, None],
        stereo,
        stereo.T,
        (mono * 32768).astype(np.int16),
        unsigned,
    ):
        blocks = np.concatenate(list(sample_blocks(samples, 22050, name="take")))
        assert np.abs(blocks - melody())[100:-100].max() < 0.02


@pytest.mark.parametrize(
    ("samples", "rate", "words"),
    [
        ([], RATE, "is empty"),
        (np.zeros((0, 2)), RATE, "is empty"),
        (np.full(2 * RATE, np.nan), RATE, "is silent"),
        (melody(0.9), RATE, "too short"),
        (melody(11), RATE, "too long"),
        (melody(), 44.1, "sample rate"),
        (np.ones((128, 500)), RATE, "not audio"),
        ("song.mp3", RATE, "not audio"),
    ],
)
def test_unusable_arrays(samples, rate, words):
    with pytest.raises(InputError, match=f"^take: .*{words}"):
        list(sample_blocks(samples, rate, name="take", max_seconds=10))


@pytest.mark.parametrize("suffix", [".mp3", ".ogg", ".wav", ".FLAC"])
def test_excerpts(tmp_path, suffix):
    write_excerpt(save(tmp_path / "a.wav"), 1, 3, tmp_path / f"clip{suffix}")
    assert likeness(read_audio(tmp_path / f"clip{suffix}"), melody()[RATE : 3 * RATE]) > 0.98


def test_excerpts_that_cannot_be_made(tmp_path):
    path = save(tmp_path / "a.wav")
    with pytest.raises(InputError, match="no audio from 9 s"):
        write_excerpt(path, 9, 10, tmp_path / "clip.wav")
    with pytest.raises(InputError, match="cannot be written"):
        write_excerpt(path, 1, 2, tmp_path / "nowhere" / "clip.wav")
    with pytest.raises(UsageError, match="cannot write this format"):
        write_excerpt(path, 1, 2, tmp_path / "clip.txt")
    with pytest.raises(UsageError, match="its own source"):
        write_excerpt(path, 1, 2, path)
    assert_is_melody(path)


def test_content_hash_follows_the_bytes_and_not_the_name(tmp_path):
    for name, data in {"a": b"same", "b": b"same", "c": b"other"}.items():
        (tmp_path / name).write_bytes(data)
    assert content_hash(tmp_path / "a") == content_hash(tmp_path / "b") != content_hash(tmp_path / "c")
    assert len(content_hash(tmp_path / "a")) == 16


@pytest.mark.parametrize(("suffix", "decoder"), [("wav", "soundfile"), ("mp3", "av")])
def test_only_the_needed_decoder_is_imported(tmp_path, suffix, decoder):
    code = (
        "import sys, songkin.audio as audio; list(audio.read_blocks(sys.argv[1], max_seconds=60));"
        "print(*{'av', 'soundfile', 'chardet'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, save(tmp_path / f"a.{suffix}")], text=True)
    assert output.split() == [decoder]
