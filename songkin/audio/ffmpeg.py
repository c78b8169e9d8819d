"""Decode compressed audio and video with the FFmpeg libraries inside PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from songkin.audio.source import CHUNK_FRAMES, Chunk, NoSoundError, RefusedError, Source, to_float

# Only formats that hold their own audio. Those that point to other files or to URLs (HLS, DASH, concat,
# SDP and so on) are left out, and so is every protocol that opens something by name.
FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "mxf,ogg,rm,shn,tak,truehd,tta,w64,wav,wv"
)
PROTOCOLS = "subfile,fd"
# These store timestamps, which show where audio is missing. For the rest, FFmpeg only counts packets.
TIMED_FORMATS = {"flac", "flv", "matroska", "mov", "mpeg", "mpegts", "ogg"}
MIN_GAP_SECONDS = 0.1  # a smaller disagreement with the timestamps is rounding
MAX_GAP_SECONDS = 600.0  # a larger one is a clock that was reset
PREROLL_SECONDS = 1.0  # decoded before a seek's target, to fill the decoder's state
MAX_READ_ERRORS = 100
# From version 19, PyAV escapes tag bytes that are not UTF-8 by itself, and has no option for it.
KEEP_TAG_BYTES: dict[str, Any] = (
    {} if int(av.__version__.split(".")[0]) >= 19 else {"metadata_errors": "surrogateescape"}
)
AAC_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
AAC_BLOCK_FRAMES = 1024


def duration(source: Source) -> float | None:
    with _open(source) as (container, _):
        return container.duration / av.time_base if container.duration else None


def tags(source: Source) -> dict[str, str]:
    with _open(source) as (container, stream):
        # Elsewhere a stream's title is a label such as "Stereo".
        own = stream.metadata if container.format.name == "ogg" else {}
        return {key.lower(): value for key, value in {**container.metadata, **own}.items()}


def chunks(source: Source, start: float) -> Iterator[Chunk]:
    """Decode from `start` seconds. Damage and gaps become silence, so that later times stay right."""
    if start > PREROLL_SECONDS:
        with _open(source) as (container, stream), suppress(_SeekError):
            yield from _trim(_decode(container, stream, start - PREROLL_SECONDS), start)
            return
    with _open(source) as (container, stream):
        yield from _trim(_decode(container, stream, 0.0), start)


class _SeekError(Exception):
    """Raised before any audio, when the file has to be decoded from its beginning instead."""


@contextmanager
def _open(source: Source) -> Iterator[tuple[InputContainer, av.AudioStream]]:
    # A Python file object would be simpler, but PyAV takes a Ctrl-C in its callbacks for the file's end.
    url = f"subfile,,start,{source.start},end,{source.end},,:fd:"
    options = {"fd": str(source.descriptor()), "format_whitelist": FORMATS, "protocol_whitelist": PROTOCOLS}
    try:
        container = av.open(url, "r", container_options=options, **KEEP_TAG_BYTES)
    except av.FFmpegError as error:
        raise RefusedError from error
    with container:
        stream = container.streams.best("audio")
        if not isinstance(stream, av.AudioStream):
            still = av.stream.Disposition.attached_pic
            films = [video for video in container.streams.video if not video.disposition & still]
            raise NoSoundError if films and not container.streams.audio else RefusedError
        if stream.codec_context is None:
            raise RefusedError
        stream.codec_context.thread_count = 1
        yield container, stream


def _packets(container: InputContainer, stream: av.AudioStream) -> Iterator[av.Packet]:
    """Read on past damage, where the format lets FFmpeg find its place again."""
    for _ in range(MAX_READ_ERRORS):
        try:
            yield from container.demux(stream)
            return
        except (av.FFmpegError, IndexError):  # the latter when a stream first appears in mid-file
            continue


def _seek(container: InputContainer, stream: av.AudioStream, origin: float, seconds: float) -> float | None:
    """Move to about `seconds`. Give the time reached, or None when the next timestamp will tell it."""
    if container.format.name != "aac":
        try:
            container.seek(int((origin + seconds) / float(stream.time_base or 0)), stream=stream)
        except (av.FFmpegError, ZeroDivisionError) as error:
            raise _SeekError from error
        return None
    # FFmpeg times a bare AAC stream by its first sample rate, so add up the packets' own headers.
    reached = 0.0
    for packet in _packets(container, stream):
        header = bytes(packet)[:7]
        if len(header) == 7 and (rate := header[2] >> 2 & 15) < len(AAC_RATES):
            reached += AAC_BLOCK_FRAMES * (1 + (header[6] & 3)) / AAC_RATES[rate]
        if reached >= seconds:
            break
    return reached


def _decode(container: InputContainer, stream: av.AudioStream, seek: float) -> Iterator[tuple[float, Chunk]]:
    """Yield chunks that follow one another without a gap, each with the time of its end in seconds."""
    tick = float(stream.time_base or 0)
    origin = (container.start_time or 0) / av.time_base
    timed = container.format.name.split(",")[0] in TIMED_FORMATS
    landed = _seek(container, stream, origin, seek) if seek else 0.0
    decode = stream.codec_context.decode
    queue = av.AudioFifo()
    clock, lost = landed or 0.0, 0.0
    good = bad = 0
    for packet in _packets(container, stream):
        try:
            frames = decode(packet)
        except av.FFmpegError:
            bad += 1
            lost += (packet.duration or 0) * tick
            continue
        for frame in frames:
            stamp = frame.pts
            if landed is None and not good:
                if stamp is None or stamp * tick - origin > seek + PREROLL_SECONDS:
                    raise _SeekError
                clock, lost = stamp * tick - origin, 0.0
            if timed and stamp is not None:
                lost = stamp * tick - origin - clock
                if not -MIN_GAP_SECONDS < lost < MAX_GAP_SECONDS:
                    origin, lost = origin + lost, 0.0
                elif lost < MIN_GAP_SECONDS:
                    lost = 0.0
            rate = frame.sample_rate
            if lost:
                yield from _drain(queue, clock)
                for offset in range(0, missing := round(lost * rate), CHUNK_FRAMES):
                    count = min(CHUNK_FRAMES, missing - offset)
                    clock += count / rate
                    yield clock, Chunk(np.zeros((1, count), np.float32), rate)
                lost = 0.0
            frame.pts = None
            try:
                queue.write(frame)
            except ValueError:  # the rate, the channels or the sample format changed
                yield from _drain(queue, clock)
                queue = av.AudioFifo()
                queue.write(frame)
            good += 1
            clock += frame.samples / rate
            if queue.samples >= CHUNK_FRAMES:
                yield from _drain(queue, clock)
    if bad > good and not seek and queue.samples_read == 0:
        raise RefusedError
    yield from _drain(queue, clock)


def _drain(queue: av.AudioFifo, clock: float) -> Iterator[tuple[float, Chunk]]:
    if frame := queue.read():
        samples = frame.to_ndarray()
        if not frame.format.is_planar:
            samples = samples.reshape(frame.samples, -1).T
        yield clock, Chunk(to_float(samples), frame.sample_rate)


def _trim(decoded: Iterator[tuple[float, Chunk]], start: float) -> Iterator[Chunk]:
    for end, (samples, rate) in decoded:
        if (wanted := round((end - start) * rate)) > 0:
            yield Chunk(samples[:, -wanted:], rate)
