"""Decode with the FFmpeg libraries inside PyAV, which is slow to import and so is imported on first use."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

# Only formats that hold their own audio. Those that refer to other files or to URLs (HLS, DASH, concat,
# SDP and so on) are left out, and no protocol is allowed, so FFmpeg can read only the file it is handed.
FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "mxf,ogg,rm,shn,tak,truehd,tta,w64,wav,wv"
)
OPTIONS = {"format_whitelist": FORMATS, "protocol_whitelist": "none"}


def open_container(file: BinaryIO) -> Any:
    import av

    file.seek(0)
    return av.open(file, "r", container_options=OPTIONS, metadata_errors="surrogateescape")


def chunks(file: BinaryIO) -> Iterator[Any]:
    import av

    with open_container(file) as container:
        resampler = av.AudioResampler("flt", frame_size=65536)
        for frame in container.decode(audio=0):
            for out in resampler.resample(frame):
                yield out.to_ndarray().reshape(out.samples, -1).astype(np.float32), out.rate
