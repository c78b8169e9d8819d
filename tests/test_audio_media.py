"""Small media files for the audio tests, holding a signal that cannot be mistaken for a shifted copy."""

import av
import numpy as np

from songkin.audio import RATE


def melody(seconds=4.0, rate=RATE):
    """A rising tone, the same at every sample rate and different at every moment."""
    time = np.arange(round(seconds * rate)) / rate
    return (0.5 * np.sin(2 * np.pi * (220 * time + 30 * time**2))).astype(np.float32)


def likeness(samples, expected, slack=0.0):
    """The best correlation with `expected`, within `slack` seconds of shift."""
    size = 1 << (len(samples) + len(expected)).bit_length()
    scores = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(expected, size).conj())
    reach = round(slack * RATE)
    return scores[np.arange(-reach, reach + 1)].max() / np.linalg.norm(samples) / np.linalg.norm(expected)


def encode(path, codec, *, rate=44100, samples=None, layout="stereo", video=False, **extras):
    """Write `samples` to every channel. `extras` are the container's format, options and tags, and a gap."""
    samples = melody(rate=rate) if samples is None else samples
    with av.open(str(path), "w", format=extras.get("format"), options=extras.get("options")) as container:
        container.metadata.update(extras.get("tags", {}))
        sound = container.add_stream(codec, rate=rate, layout=layout) if codec else None
        if sound:
            sound.codec_context.bit_rate = 48000 * av.AudioLayout(layout).nb_channels
        if video:
            film = container.add_stream(
                "libvpx" if str(path).endswith("webm") else "mpeg4", rate=5, width=32, height=32
            )
            for _ in range(20):
                container.mux(film.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
            container.mux(film.encode())
        if sound:
            planes = np.tile(samples, (av.AudioLayout(layout).nb_channels, 1))
            frame = av.AudioFrame.from_ndarray(planes, format="fltp", layout=layout)
            frame.rate, frame.pts = rate, 0
            first, last = extras.get("gap", (0, 0))
            for packet in sound.encode(frame) + sound.encode():
                if packet.pts is None or not first < packet.pts * packet.time_base < last:
                    container.mux(packet)
    return path


def test_likeness_notices_a_shift():
    assert likeness(melody(), melody()) > 0.999
    assert likeness(melody()[RATE // 4 :], melody(), slack=0.1) < 0.2
