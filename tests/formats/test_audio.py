import numpy as np
import pytest
import soundfile

from tests.support import EXAMPLE, EXAMPLE_WORDS, SHARED, available, run
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.audio import read_audio

KINDS = {
    "a.wav": (44100, "WAV", "PCM_24"),
    "b.wav": (22050, "WAV", "FLOAT"),
    "c.flac": (32000, "FLAC", "PCM_16"),
    "d.opus": (48000, "OGG", "OPUS"),
    "e.mp3": (44100, "MP3", "MPEG_LAYER_III"),
    "f.sph": (16000, "NIST", "PCM_16"),
}


def test_a_folder_of_every_format_and_rate_gives_the_same_words(tmp_path):
    for name, (rate, container, subtype) in KINDS.items():
        stereo = np.column_stack([read_audio(EXAMPLE, rate) / 32768] * 2)
        soundfile.write(tmp_path / name, stereo, rate, subtype, format=container)
    assert run("decode", tmp_path).splitlines() == [f"{name[0]} {EXAMPLE_WORDS}" for name in KINDS]


def test_both_sphere_byte_orders():
    folder = available(SHARED / "formats" / "sphere")
    big, little = (read_audio(folder / f"generated-pcm16-{o}.sph", 16000) for o in ("be", "le"))
    assert big.any()
    assert np.array_equal(big, little)


def test_segments():
    assert np.array_equal(
        read_audio(EXAMPLE, 16000, 0.5, 1), read_audio(EXAMPLE, 16000)[8000:16000]
    )
    with pytest.raises(WfstfeatError, match="a segment runs from"):
        read_audio(EXAMPLE, 16000, 1, 60)
