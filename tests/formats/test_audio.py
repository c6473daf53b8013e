import io

import numpy as np
import pytest
import soundfile

from tests.support import EXAMPLE, EXAMPLE_WORDS, SHARED, attempt, available, refusal, run, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import live_blocks, read_audio
from wfstfeat.formats.speech.sound import Sound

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


def wav_bytes(samples, subtype="PCM_16", container="WAV"):
    soundfile.write(file := io.BytesIO(), samples, 16000, subtype, format=container)
    return file.getvalue()


@pytest.mark.parametrize("container", ["WAV", "WAVEX"])
@pytest.mark.parametrize("length", [None, 0, 2400, 0x7FFFF000, 0xFFFFFFFF])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]
)
def test_every_coding_whatever_length_its_header_gives(subtype, length, container, tmp_path):
    samples = np.sin(np.outer(np.arange(5000), [0.1, 0.2])) / 2
    data = wav_bytes(samples, subtype, container)
    if length is None:
        data += b"LIST\4\0\0\0INFO"
    else:
        at, size = data.index(b"data") + 4, length.to_bytes(4, "little")
        data = data[:4] + size + data[8:at] + size + data[at + 4 :]
    (tmp_path / "a").write_bytes(data)
    sound = Sound(tmp_path / "a", channel=2)
    for found in (read_audio(sound, 16000), np.concatenate(list(live_blocks(sound, 16000, None)))):
        np.testing.assert_allclose(found / 32768, samples[:, 1], atol=0.02)


def test_channels(tmp_path):
    speech = read_audio(EXAMPLE, 16000) / 32768
    (path := tmp_path / "call.wav").write_bytes(wav_bytes(np.column_stack([0 * speech, speech])))
    rows = [
        line.split() for line in run("decode", path, "--channel=2", "--format=ctm").splitlines()
    ]
    assert [(row[1], row[4]) for row in rows] == [("2", word) for word in EXAMPLE_WORDS.split()]
    silent = attempt("decode", path, "--channel=1")
    assert (silent.returncode, silent.stdout) == (0, "call\n")
    assert "digital silence" in silent.stderr
    assert "has no channel 3" in refusal("decode", path, "--channel=3")


def test_clipping_and_a_cut_are_warned_of(tmp_path):
    loud = np.clip(read_audio(EXAMPLE, 16000) / 32768 * 10, -1, 1)
    (tmp_path / "a.wav").write_bytes(wav_bytes(np.pad(loud, (0, 1600)))[:-3200])
    result = attempt("decode", tmp_path / "a.wav", "--quiet")
    assert (result.returncode, result.stdout.split()[:2]) == (0, ["a", "ENTER"])
    cut, clipped = result.stderr.splitlines()
    assert "0.10 s shorter than its header" in cut
    assert "clipped" in clipped


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"NIST_1A\n   1024\nsample_coding -s27 ulaw,embedded-shorten-v2.00\n", "shorten"),
        (wav_bytes(np.full(999, np.nan), "FLOAT"), "not numbers from -1 to 1"),
        (wav_bytes(np.zeros(999)).replace(b"\x80\x3e", b"\1\0"), "has 1 samples a second"),
    ],
    ids=range(3),
)
def test_refusals(data, message, tmp_path):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(WfstfeatError, match=message):
        read_audio(tmp_path / "a", 16000)


def test_commands_run_only_if_allowed_and_once_for_their_segments(tmp_path):
    write(tmp_path / "wav.scp", f"r echo >> ran; cat '{EXAMPLE}' |\nq echo sorry >&2; exit 3 |\n")
    write(tmp_path / "segments", "a r 0 -1\nb r 0 -1\nc q 0 -1\n")
    assert "--allow-commands" in refusal("decode", ".", cwd=tmp_path)
    assert not (tmp_path / "ran").exists()
    result = attempt("decode", ".", "--allow-commands", cwd=tmp_path)
    assert result.stdout == f"a {EXAMPLE_WORDS}\nb {EXAMPLE_WORDS}\n"
    assert "failed with status 3 (sorry)" in result.stderr
    assert (tmp_path / "ran").read_text() == "\n"


def test_paths_with_spaces_quotes_backslashes_and_accents(tmp_path):
    write(tmp_path / "my audio" / "caf\u00e9.wav", "").write_bytes(EXAMPLE.read_bytes())
    lines = 'a my audio/caf\u00e9.wav\nb "my audio\\cafe\u0301.wav"\n'
    assert run("decode", write(tmp_path / "wav.scp", lines)).count(EXAMPLE_WORDS) == 2
