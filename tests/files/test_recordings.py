"""The same samples give the same recording from each format."""

import json
import wave
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from pipeline.files.config_arrays import read_named

PARTS = np.random.default_rng(0).integers(-127, 128, (200, 2)) / 128  # every type holds these
SAMPLES = PARTS @ [1, 1j]


def read(path):
    return read_named("w", path, None, None, None, is_recording=True)


def write_pcm(path, parts, size):
    whole = (parts * 2 ** (8 * size - 1) + 128 * (size == 1)).astype("<i4")
    with wave.open(path, "wb") as file:
        file.setparams((parts[0].size, size, 8000, 0, "NONE", ""))
        file.writeframes(whole.reshape(-1, 1).view("u1")[:, :size].tobytes())


def write_sigmf(datatype, values):
    values.tofile("iq.sigmf-data")
    described = {"core:datatype": datatype, "core:version": "1.2.0"}
    Path("iq.sigmf-meta").write_text(
        json.dumps({"global": described, "captures": [], "annotations": []})
    )


def write_text(path, columns, header=""):
    np.savetxt(path, columns, delimiter=",", header=header, comments="")


WRITERS = {
    **{
        f"{size}.wav": lambda path, size=size: write_pcm(path, PARTS, size) for size in (1, 2, 3, 4)
    },
    "single.wav": lambda path: wavfile.write(path, 8000, PARTS.astype("f4")),
    "double.WAV": lambda path: wavfile.write(path, 8000, PARTS),
    "iq.cf32": SAMPLES.astype("c8").tofile,
    "iq.cs16": (PARTS * 2**15).astype("<i2").tofile,
    "iq.cu8": (PARTS * 128 + 128).astype("u1").tofile,
    "iq.sigmf-meta": lambda _: write_sigmf("cf32_le", SAMPLES.astype("c8")),
    "iq.sigmf-data": lambda _: write_sigmf("ci16_be", (PARTS * 2**15).astype(">i2")),
    "columns.npy": lambda path: np.save(path, PARTS),
    "rows.npy": lambda path: np.save(path, PARTS.T),
    "bare.csv": lambda path: write_text(path, PARTS),
    "named.csv": lambda path: write_text(
        path, np.c_[np.arange(200) / 8, PARTS[:, ::-1]], "t,Q (V),I (V)"
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("path", WRITERS)
def test_each_format_gives_the_same_samples_and_fingerprint(path):
    WRITERS[path](path)
    np.save("plain.npy", SAMPLES)
    np.testing.assert_array_equal(read(path).values, SAMPLES)
    assert read(path).fingerprint == read("plain.npy").fingerprint


def test_mono_and_one_channel_of_two_are_real():
    write_pcm("mono.wav", PARTS[:, 1], 2)
    write_pcm("stereo.wav", PARTS, 2)
    for path in ("mono.wav", "stereo.wav:2"):
        np.testing.assert_array_equal(read(path).values, PARTS[:, 1], strict=True)


@pytest.mark.parametrize(
    ("columns", "header", "words"),
    [
        (PARTS[:, 0] + 128, "", "offset of 128.*subtract the mean"),
        (PARTS[:, [0, 0]], "", "much alike"),
        (PARTS, "volts,amps", "not named so"),
    ],
)
def test_doubtful_recordings_are_warned_of(columns, header, words):
    write_text("w.csv", columns, header)
    with pytest.warns(UserWarning, match=words):
        read("w.csv")


MU_LAW = b"RIFF\x28\0\0\0WAVEfmt \x10\0\0\0\7\0\1\0@\x1f\0\0@\x1f\0\0\1\0\x08\0data\4\0\0\0abcd"


@pytest.mark.parametrize(
    ("path", "content", "words"),
    [
        ("w.flac", b"fLaC\0\0\0\x22", "FLAC audio, which is not read"),
        ("w.bin", PARTS.astype("f4").tobytes(), "binary format that is not read"),
        ("w.wav", MU_LAW, "MULAW is not read"),
        ("w.wav", MU_LAW[:20], "cannot read it as WAV"),
        ("w.cf32", bytes(13), "no multiple of 8"),
        ("w.sigmf-data", bytes(16), "w.sigmf-meta states its sample type"),
        ("w.sigmf-meta", b"{}", "cannot read it as SigMF"),
        ("w.csv", b"time,volts\n0.1,3\n0.2,-1\n0.3,2\n", "w.csv:2"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_not_read_is_named(path, content, words):
    Path(path).write_bytes(content)
    with pytest.raises(ValueError, match=words) as caught:
        read(path)
    assert "own extension" not in str(caught.value)
