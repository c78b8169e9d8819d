"""Read, change and write mono audio for the benchmarks, without songkin's own decoder."""

import subprocess
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

RATE = 22050
PEAK = 0.89  # of full scale, which leaves the MP3 encoder some headroom
LEAD_SECONDS = 0.5  # decoded and dropped after a seek: an MP3 frame borrows bits from earlier ones
FFMPEG = ("ffmpeg", "-nostdin", "-v", "error", "-threads", "1", "-filter_threads", "1")
RAW = ("-f", "f32le", "-ar", str(RATE), "-ac", "1")
Samples = NDArray[np.float32]


def count(seconds: float) -> int:
    """The number of samples in `seconds`."""
    return round(seconds * RATE)


def duration(path: str | Path) -> float:
    """The length of a file in seconds."""
    try:
        return soundfile.info(str(path)).duration
    except soundfile.LibsndfileError:
        return len(read(path)) / RATE


def read(path: str | Path, start: float = 0.0, seconds: float | None = None) -> Samples:
    """Decode `seconds` of a file from `start`, padded with silence, or else all the rest."""
    try:
        with soundfile.SoundFile(str(path)) as file:
            first = round(start * file.samplerate)
            lead = min(first, round(LEAD_SECONDS * file.samplerate))
            file.seek(first - lead)
            frames = -1 if seconds is None else lead + round(seconds * file.samplerate)
            channels = file.read(frames, dtype="float32", always_2d=True)[lead:]
            mono = channels @ np.full(file.channels, 1 / file.channels, np.float32)
            samples = soxr.resample(mono, file.samplerate, RATE)
    except soundfile.LibsndfileError:
        limit = () if seconds is None else ("-t", str(seconds))
        samples = _ffmpeg("-ss", str(start), *limit, "-i", f"file:{path}", *RAW, "-")
    return samples if seconds is None else fit(samples, seconds)


def write_mp3(path: Path, blocks: Iterable[Samples]) -> None:
    """Stream blocks to a 64 kbit/s MP3."""
    command = [*FFMPEG, *RAW, "-i", "-", "-b:a", "64k", "-y", f"file:{path}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
        assert encoder.stdin is not None
        for block in blocks:
            encoder.stdin.write(block.astype("<f4").tobytes())
    if encoder.returncode:
        raise subprocess.CalledProcessError(encoder.returncode, command)


def filtered(samples: Samples, graph: str) -> Samples:
    """Pass audio through an ffmpeg filter graph."""
    return _ffmpeg(*RAW, "-i", "-", "-af", graph, *RAW, "-", samples=samples)


def resample(samples: Samples, speed: float) -> Samples:
    """Play `speed` times faster, as a turntable would: the pitch moves too."""
    return soxr.resample(samples, RATE * speed, RATE)


def stretch(samples: Samples, *, tempo: float = 1.0, pitch: float = 0.0) -> Samples:
    """Change tempo (a ratio) and pitch (semitones) independently, with Rubber Band."""
    changed = filtered(samples, f"rubberband=tempo={tempo}:pitch={2 ** (pitch / 12)}")
    return fit(changed, len(samples) / RATE / tempo)


def fit(samples: Samples, seconds: float) -> Samples:
    """Cut to `seconds`, or pad with silence."""
    return np.pad(samples[: count(seconds)], (0, max(0, count(seconds) - len(samples))))


def rms(samples: Samples) -> float:
    """The root mean square level, never quite zero."""
    return float(np.sqrt(np.mean(np.square(samples)))) + 1e-9


def mix(music: Samples, other: Samples, *, music_db: float = 0.0) -> Samples:
    """Add `other` so that the RMS level of `music` lies `music_db` above it."""
    other = fit(other, len(music) / RATE)
    return music + other * (rms(music) / rms(other) / 10 ** (music_db / 20))


def normalise(samples: Samples) -> Samples:
    """Scale to the standard peak. Silence stays silent."""
    return (samples * (PEAK / max(float(np.abs(samples).max()), 1e-9))).astype(np.float32)


def _ffmpeg(*arguments: str, samples: Samples | None = None) -> Samples:
    data = None if samples is None else samples.astype("<f4").tobytes()
    done = subprocess.run([*FFMPEG, *arguments], input=data, stdout=subprocess.PIPE, check=True)
    return np.frombuffer(done.stdout, "<f4").copy()
