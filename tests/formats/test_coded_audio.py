"""Compressed audio and video: ffmpeg's formats, segments, folders and channels."""

import gzip
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, attempt, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech import decoders
from wfstfeat.formats.speech.audio import live_blocks, read_audio, seconds_of
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.speech.sound import Sound

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")

RATE = 16000
SPEECH = soundfile.read(EXAMPLE)[0]
PICTURE = ("-f", "lavfi", "-i", "color=size=16x16:rate=1:duration=2")


def ffmpeg(*arguments):
    command = ["ffmpeg", "-nostdin", "-v", "error", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def by_ffmpeg(path):
    return np.frombuffer(ffmpeg("-i", path, "-ar", RATE, "-f", "f32le", "-"), "<f4") * 32768


def encoded(samples, container, subtype, **options):
    soundfile.write(file := io.BytesIO(), samples, RATE, subtype, format=container, **options)
    return file.getvalue()


def mp3(samples):
    options = {"bitrate_mode": "VARIABLE", "compression_level": 0.3}
    return encoded(samples, "MP3", "MPEG_LAYER_III", **options)


def stored(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


@pytest.fixture
def _without_ffmpeg(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coded")
    sounds = ("-map", "0", "a.m4a", "-map", "0", "b.aac", "-map", "0", "c.webm")
    video = ("-map", "0", "-map", "1", "-c:v", "mpeg4", "-c:a", "aac")
    arguments = (*sounds, *video, "d.mp4", *video, "e.mkv")
    ffmpeg("-i", EXAMPLE, *PICTURE, *(folder / a if "." in a else a for a in arguments))
    return folder


@needs_ffmpeg
def test_a_folder_of_audio_and_video_is_recognised(coded):
    results = wfstfeat.Recognizer().decode_all(coded)
    assert [result.text for result in results] == [EXAMPLE_WORDS] * 5


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.m4a", "b.aac", "e.mkv"])
def test_files_bytes_and_pipes_give_ffmpegs_samples(coded, name):
    path, expected = coded / name, by_ffmpeg(coded / name)
    assert np.array_equal(read_audio(path, RATE), expected)
    assert np.array_equal(read_audio(Sound(Path("x"), content=path.read_bytes()), RATE), expected)
    assert np.array_equal(np.concatenate(list(live_blocks(Sound(path), RATE, None))), expected)


@needs_ffmpeg
def test_the_bytes_of_bare_frames_are_a_file_unless_a_rate_is_given(coded):
    assert wfstfeat.Recognizer().decode((coded / "b.aac").read_bytes()).text == EXAMPLE_WORDS


@needs_ffmpeg
def test_a_name_is_never_an_option_or_a_protocol(coded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("-y.m4a", "concat:a b;c.m4a"):
        shutil.copy(coded / "a.m4a", tmp_path / name)
        assert len(read_audio(Path(name), RATE)) >= len(SPEECH)


@needs_ffmpeg
def test_a_playlist_reaches_no_server_and_piped_bytes_reach_no_file(coded, tmp_path):
    import socket

    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}\n#EXT-X-ENDLIST\n"
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.aac"
        with pytest.raises(WfstfeatError, match="points to the network"):
            read_audio(write(tmp_path / "a.m3u8", playlist.format(url)), RATE)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    local = playlist.format(f"file:{coded}/b.aac")
    assert read_audio(write(tmp_path / "b.m3u8", local), RATE).any()
    with pytest.raises(WfstfeatError, match="cannot be read as audio"):
        read_audio(Sound(Path("x"), content=local.encode()), RATE)


@needs_ffmpeg
def test_damage_silent_films_and_second_tracks_are_reported(coded, tmp_path, caplog):
    both = ("-map", "0", "-map", "0", tmp_path / "two.mka")
    ffmpeg("-i", EXAMPLE, *PICTURE, *both, "-map", "1", "-c:v", "mpeg4", tmp_path / "mute.mp4")
    with pytest.raises(WfstfeatError, match="has no sound track"):
        read_audio(tmp_path / "mute.mp4", RATE)
    with pytest.raises(WfstfeatError, match="moov atom not found"):
        read_audio(stored(tmp_path / "cut.m4a", (coded / "a.m4a").read_bytes()[:9000]), RATE)
    read_audio(tmp_path / "two.mka", RATE)
    read_audio(stored(tmp_path / "cut.mkv", (coded / "e.mkv").read_bytes()[:9000]), RATE)
    tracks, cut = caplog.messages
    assert "two.mka: has 2 sound tracks" in tracks
    assert "cut.mkv: is damaged or cut off" in cut


@pytest.mark.usefixtures("_without_ffmpeg")
def test_without_ffmpeg_the_message_says_what_to_install(tmp_path):
    path = stored(tmp_path / "b.m4a", b"\0\0\0\x1cftypM4A " + bytes(999))
    shutil.copy(EXAMPLE, tmp_path / "a.wav")
    result = attempt("decode", tmp_path)
    assert (result.returncode, result.stdout) == (1, f"a {EXAMPLE_WORDS}\n")
    assert "b.m4a: cannot be read as audio" in result.stderr
    assert "install ffmpeg" in result.stderr
    with pytest.raises(WfstfeatError, match="install ffmpeg"):
        list(live_blocks(Sound(path), RATE, None))
    flac = Sound(stored(tmp_path / "pipe", encoded(SPEECH, "FLAC", "PCM_16")))
    assert np.array_equal(np.concatenate(list(live_blocks(flac, RATE, None))), SPEECH * 32768)


def without_first_frame(data):
    """Drop the frame that holds the Xing header."""
    return data[data.index(data[:2], data.index(b"LAME")) :]


@pytest.mark.usefixtures("_without_ffmpeg")
@pytest.mark.parametrize("tag", [b"", b"ID3\3\0\0\0\0\1\0" + bytes(128)], ids=["bare", "tagged"])
def test_an_mp3_is_read_past_the_length_that_it_seems_to_have(tag, tmp_path, caplog):
    # Noise makes the first frames the largest, so the length that they suggest is too short.
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 4000)
    samples = np.concatenate([noise, np.zeros(3 * RATE), SPEECH])
    whole = read_audio(stored(tmp_path / "whole.mp3", data := mp3(samples)), RATE)
    bare = stored(tmp_path / "bare.mp3", tag + without_first_frame(data))
    assert soundfile.info(bare).frames < len(samples) == len(whole)
    delay = 1105  # of the encoder and the decoder, which only the header tells
    np.testing.assert_allclose(read_audio(bare, RATE)[delay:][: len(whole)], whole, atol=0.1)
    assert abs(seconds_of(Sound(bare)) - len(samples) / RATE) < 0.15
    joined = read_audio(stored(tmp_path / "joined.mp3", 2 * (tag + data)), RATE)
    np.testing.assert_allclose(joined[: len(whole)], whole, atol=0.1)
    assert 0 <= len(joined) - 2 * len(whole) < 0.25 * RATE
    assert not caplog.messages
    read_audio(stored(tmp_path / "cut.mp3", tag + data[: len(data) // 2]), RATE)
    assert "shorter than its header says" in caplog.text


@pytest.mark.parametrize("has_header", [True, False])
def test_bytes_that_are_not_frames_do_not_end_an_mp3(has_header, tmp_path, caplog):
    data = mp3(SPEECH) if has_header else without_first_frame(mp3(SPEECH))
    whole = read_audio(stored(tmp_path / "a.mp3", data), RATE)
    junk = np.random.default_rng(0).bytes(5000)
    for name, tail in {"zeros": bytes(5000), "junk": junk, "half": data[-300:-290]}.items():
        assert np.array_equal(read_audio(stored(tmp_path / name, data + tail), RATE), whole)
    assert len(read_audio(stored(tmp_path / "cut", data[:-1]), RATE)) >= len(whole) - 1152
    assert not caplog.messages
    holed = read_audio(stored(tmp_path / "hole", data[:9000] + junk + data[9000:]), RATE)
    assert abs(len(holed) - len(whole)) <= 1152
    assert "hole: is damaged" in caplog.text


@pytest.mark.parametrize("has_ffmpeg", [False, pytest.param(True, marks=needs_ffmpeg)])
def test_joined_mp3s_of_different_forms(has_ffmpeg, tmp_path, caplog, request):
    if not has_ffmpeg:
        request.getfixturevalue("_without_ffmpeg")
    data = mp3(SPEECH) + mp3(np.column_stack([SPEECH, SPEECH]))
    samples = read_audio(stored(tmp_path / "a.mp3", data), RATE)
    assert round(len(samples) / len(SPEECH)) == (2 if has_ffmpeg else 1)
    assert ("until its format changes" in caplog.text) != has_ffmpeg


@needs_ffmpeg
def test_chained_ogg_streams_are_all_read(tmp_path):
    data = b"".join(encoded(SPEECH, "OGG", "VORBIS") for _ in range(2))
    assert abs(len(read_audio(stored(tmp_path / "a.ogg", data), RATE)) - 2 * len(SPEECH)) < 1000


@needs_ffmpeg
def test_sphere_that_is_compressed_with_shorten(tmp_path):
    def rice(value, width):
        return "0" * (value >> width) + f"{1 << width | value % (1 << width):b}"

    samples = (SPEECH[8000:9024] * 32768).astype(int).tolist()
    fields = (5, 1, 256, 0, 0, 0)  # 16 bits, mono, the block size, and no prediction or padding
    bits = "".join(rice(n.bit_length(), 2) + rice(n, n.bit_length()) for n in fields)
    for place, value in enumerate(samples):
        bits += "" if place % 256 else rice(0, 2) + rice(10, 3)
        bits += rice(2 * value if value >= 0 else -2 * value - 1, 11)
    bits += rice(4, 2)
    bits += "0" * (-len(bits) % 32)
    header = (
        b"NIST_1A\n   1024\nsample_rate -i 16000\nchannel_count -i 1\nsample_n_bytes -i 2\n"
        b"sample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n"
    )
    data = header.ljust(1024) + b"ajkg\2" + int(bits, 2).to_bytes(len(bits) // 8)
    assert read_audio(stored(tmp_path / "a.sph", data), RATE).tolist() == samples


CODINGS = {
    "mp3": lambda _: mp3(SPEECH),
    "bare mp3": lambda _: without_first_frame(mp3(SPEECH)),
    "opus": lambda _: encoded(SPEECH, "OGG", "OPUS"),
    "gsm": lambda _: encoded(SPEECH, "WAV", "GSM610"),
    "gzip": lambda _: gzip.compress(encoded(SPEECH, "WAV", "G721_32")),
    "aac": lambda request: (request.getfixturevalue("coded") / "a.m4a").read_bytes(),
}


@pytest.mark.parametrize(
    "coding", [pytest.param(name, marks=[needs_ffmpeg] * (name == "aac")) for name in CODINGS]
)
def test_segments_are_slices_of_one_decoding(coding, tmp_path, monkeypatch, request):
    whole = read_audio(path := stored(tmp_path / "a", CODINGS[coding](request)), RATE)
    decodings, decode = [], decoders._decoded
    monkeypatch.setattr(decoders, "_decoded", lambda sound: decodings.append(1) or decode(sound))
    for first, last in np.sort(np.random.default_rng(0).choice(len(whole), (20, 2), False)):
        assert np.array_equal(read_audio(path, RATE, first / RATE, last / RATE), whole[first:last])
    assert np.array_equal(read_audio(path, RATE, 2), whole[2 * RATE :])
    assert len(decodings) == 1
    with pytest.raises(WfstfeatError, match="a segment runs from"):
        read_audio(path, RATE, 1, 4)


def test_a_folder_names_whatever_it_skips(tmp_path, caplog):
    wave, folder = EXAMPLE.read_bytes(), tmp_path / "in"
    read = {"a.wav": wave, "b.M4A": b"", "c": wave, "d.dat": wave, "e.wav.gz": gzip.compress(wave)}
    named = {"a.mp4": b"", ".f.wav": wave, "g.pcm": wave[20000:]}
    ignored = {
        "a.txt": b"words",
        "a.lab": "é".encode("utf-16"),
        "._a.wav": b"",
        "a.png": b"\x89PNG",
    }
    for name, data in (read | named | ignored).items():
        stored(folder / name, data)
    (folder / "link").symlink_to(stored(tmp_path / "other" / "h.wav", wave).parent)
    (folder / "loop").symlink_to(tmp_path)
    assert [one.id for one in find_utterances([folder])] == list("abcdeh")
    assert {name for name in read | named | ignored if f" {name}," in caplog.text} == set(named)


@pytest.mark.parametrize(
    ("other", "channel", "warns"),
    [
        (SPEECH[::-1], None, True),
        (SPEECH[::-1] + 0.2 * SPEECH, None, True),
        (-SPEECH, None, True),
        (SPEECH[::-1], 2, False),
        (0.5 * SPEECH + 0.01, None, False),
        (np.random.default_rng(0).normal(0, 1e-4, len(SPEECH)), None, False),
    ],
    ids=["call", "crosstalk", "inverted", "chosen", "panned", "one side"],
)
def test_channels_that_differ_are_warned_of(other, channel, warns, tmp_path, caplog):
    path = stored(tmp_path / "a.wav", encoded(np.column_stack([SPEECH, other]), "WAV", "PCM_16"))
    read_audio(Sound(path, channel), RATE)
    assert ("--channel" in caplog.text) == warns


def test_bare_samples_in_a_folder_are_named(tmp_path, caplog):
    soundfile.write(tmp_path / "a.wav", np.zeros(160), 8000)
    (tmp_path / "quiet.ul").write_bytes(b"\xff\xfe\x7e" * 400)
    (tmp_path / "silent.alaw").write_bytes(b"\xd5" * 800)
    assert [one.id for one in find_utterances([tmp_path])] == ["a"]
    assert "skipped quiet.ul, silent.alaw" in caplog.text


def test_no_rate_is_assumed_for_bare_samples(tmp_path):
    (tmp_path / "call.ul").write_bytes(bytes(range(16, 240)) * 40)
    assert "has no header to give its rate" in attempt("decode", tmp_path / "call.ul").stderr
