"""Piped archives, ranges, archived audio, and the channels and times of data directories."""

import gzip
import os
import shutil
import subprocess
from pathlib import Path
from threading import Thread

import kaldiio
import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import COMMAND, EXAMPLE, EXAMPLE_WORDS, attempt, refusal, run, write
from wfstfeat import builtin
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.api.lattices import open_files
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import read_origins
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.speech.matrices import matrix_of
from wfstfeat.formats.storage.specifiers import parse_specifier
from wfstfeat.formats.toolkits.kaldi_matrix import matrix_bytes, write_archive
from wfstfeat.rescoring.speech import StoredSpeech
from wfstfeat.settings import using_settings

needs_kaldi = pytest.mark.skipif(not shutil.which("copy-feats"), reason="Kaldi is not on the PATH")

SPEECH, RATE = soundfile.read(EXAMPLE, dtype="int16")
MATRICES = {key: np.arange(60, dtype="f").reshape(12, 5) + ord(key) for key in "uv"}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def found_in(*names):
    return find_utterances([parse_specifier(name, allow_commands=True) for name in names])


def matrices_in(name):
    return {one.id: matrix_of(one).tolist() for one in found_in(name)}


def samples_of(utterance):
    return read_audio(utterance.sound, RATE, utterance.start_seconds, utterance.end_seconds)


def kaldi(*arguments):
    return subprocess.run(arguments, capture_output=True)


@pytest.mark.parametrize(
    "name",
    [
        "unnamed",
        "m.1.gz",
        "text",
        "ark,s,cs:unnamed",
        "ark:gunzip -c m.1.gz |",
        "cat m.1.gz |",
        "cat text |",
        "iconv -t utf-16 text |",
        "cat m.npz |",
        "scp:list",
        "scp:cat list |",
        "cat list |",
        "scp:files",
        "scp:commands",
        "fifo.ark",
    ],
)
def test_matrices_come_from_anywhere(name):
    write_archive(Path("unnamed"), MATRICES.items(), Path("list"))
    write_archive(Path("text"), MATRICES.items(), form="ark-text")
    Path("m.1.gz").write_bytes(gzip.compress(data := Path("unnamed").read_bytes()))
    np.savez("m.npz", **MATRICES)
    write(Path("files"), "u a\nv b\n")
    write_archive(parse_specifier("scp:files"), MATRICES.items())
    write(Path("commands"), "u cat a |\nv cat b |\n")
    if name == "fifo.ark":
        os.mkfifo(name)
        Thread(target=Path(name).write_bytes, args=[data], daemon=True).start()
    with using_settings(allow_commands=True, run=name):
        assert matrices_in(name) == {key: matrix.tolist() for key, matrix in MATRICES.items()}


def test_a_pipe_that_is_empty_or_cut_off_is_an_error(caplog):
    write_archive(Path("m.ark"), MATRICES.items())
    with pytest.raises(WfstfeatError, match="is empty"):
        found_in("ark:true |")
    with pytest.raises(WfstfeatError, match="no whole Kaldi matrix for v"):
        found_in("ark:head -c 400 m.ark |")
    assert list(matrices_in("ark,p:head -c 400 m.ark |")) == ["u"]
    assert "no whole Kaldi matrix for v" in caplog.text
    with pytest.raises(WfstfeatError, match="status 2"):
        found_in("ark,p:cat m.ark; exit 2 |")


def test_each_utterance_of_a_pipe_is_decoded_before_the_next_arrives():
    write(Path("tokens.txt"), "<blank>\n|\na\nb\n")
    command = [COMMAND, "decode", "--tokens=tokens.txt", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        for key, columns, word in ((b"u", [2, 3], b"ab"), (b"v", [3, 2], b"ba")):
            scores = 20 * np.eye(4, dtype="f")[columns + [0] * 40]
            job.stdin.write(key + b" " + matrix_bytes(scores))
            job.stdin.flush()
            assert job.stdout.readline().split() == [key, word]
    assert job.returncode == 0


def test_a_command_that_fails_leaves_no_output():
    run("features", EXAMPLE, "--model", builtin.MODEL, "--raw", "-o", "ark:| gzip > f.gz")
    result = attempt("decode", "ark:gunzip -c f.gz; exit 1 |", "-o", "out")
    assert (result.returncode, Path("out").exists()) == (1, False)
    assert "failed with status 1" in result.stderr
    assert [result.text for result in wfstfeat.Recognizer().decode_all("ark:f.gz")] == [
        EXAMPLE_WORDS
    ]


RANGES = {
    "2:4": np.s_[2:5],
    "2:4,1:1": np.s_[2:5, 1:2],
    ":,0:2": np.s_[:, :3],
    "9:14": np.s_[9:],
    "9:15": None,
    "0:3,0:5": None,
}


@pytest.mark.parametrize("text", RANGES)
def test_ranges(text):
    write_archive(Path("m.ark"), MATRICES.items())
    write(Path("m.scp"), f"part m.ark:2[{text}]\n")
    if part := RANGES[text]:
        assert matrices_in("m.scp") == {"part": MATRICES["u"][part].tolist()}
        [utterance], expected = found_in("m.scp"), MATRICES["u"][part]
        assert np.array_equal(Extractor(None, [utterance], expected.shape[1])(utterance), expected)
    else:
        with pytest.raises(WfstfeatError, match="has 12 rows and 5 columns"):
            matrices_in("m.scp")


@needs_kaldi
def test_kaldi_cuts_the_same_ranges_from_what_we_write():
    write_archive(parse_specifier("ark,scp:m.ark,all.scp"), MATRICES.items(), form="ark-compressed")
    place = Path("all.scp").read_text().split()[-1]
    for text, part in RANGES.items():
        write(Path("m.scp"), f"part {place}[{text}]\n")
        assert (kaldi("copy-feats", "scp:m.scp", "ark:cut").returncode == 0) == bool(part)
        if part:
            np.testing.assert_allclose(
                matrices_in("m.scp")["part"], matrices_in("cut")["part"], 1e-6
            )


@pytest.mark.parametrize("writer", ["wav", "flac", pytest.param("wav-copy", marks=needs_kaldi)])
def test_audio_inside_archives(writer):
    recordings = {"u": SPEECH[9000:20000], "v": SPEECH}
    if writer == "wav-copy":
        for key, samples in recordings.items():
            soundfile.write(f"{key}.wav", samples, RATE)
        write(Path("in.scp"), "u u.wav\nv v.wav\n")
        kaldi("wav-copy", "scp:in.scp", "ark,scp:w.ark,wav.scp").check_returncode()
    else:
        options = {"write_function": "soundfile", "write_kwargs": {"format": "flac"}}
        pairs = {key: (RATE, samples) for key, samples in recordings.items()}
        kaldiio.save_ark("w.ark", pairs, "wav.scp", **(options if writer == "flac" else {}))
    shutil.copy("wav.scp", "other.scp")
    Path("w.gz").write_bytes(gzip.compress(data := Path("w.ark").read_bytes()))
    for name in (".", "other.scp", "w.ark", "w.gz", "ark:cat w.ark |"):
        found = {one.id: samples_of(one).tolist() for one in found_in(name)}
        assert found == {key: samples.tolist() for key, samples in recordings.items()}
    write(Path("segments"), "a v 1 1.5\n")
    assert np.array_equal(samples_of(*found_in(".")), SPEECH[16000:24000])
    Path("w.ark").write_bytes(data[:-999])
    for name in (".", "w.ark", "ark:cat w.ark |"):
        with pytest.raises(WfstfeatError, match="has no whole recording"):
            samples_of(found_in(name)[-1])


def test_a_piped_archive_of_audio_is_aligned_to_a_kaldi_text():
    kaldiio.save_ark("w.ark", {"u": (RATE, SPEECH), "v": (RATE, SPEECH)})
    text = write(Path("text"), f"u {EXAMPLE_WORDS}\nv {EXAMPLE_WORDS}\n").read_text()
    for table in ("text", "ark,t:cat text |"):
        assert run("align", "cat w.ark |", "--text", table, "--format=text") == text


def write_call():
    """The left side speaks at 0 s, and the right side at 2 s."""
    sides = np.column_stack([np.pad(SPEECH, (0, 2 * RATE)), np.pad(SPEECH, (2 * RATE, 0))])
    soundfile.write("call.wav", sides, RATE)
    return sides


def test_the_fifth_field_of_a_segment_is_its_channel_from_zero():
    sides = write_call()
    write(Path("wav.scp"), "r call.wav\n")
    write(Path("segments"), "a r 1 3 0\nb r 2.5 -1 1\n")
    left, right = found_in(".")
    assert np.array_equal(samples_of(left), sides[16000:48000, 0])
    assert np.array_equal(samples_of(right), sides[40000:, 1])
    assert (left.origin[:4], right.origin[:4]) == (("a", "r", 1, "1"), ("b", "r", 2.5, "2"))
    assert left.speaker != right.speaker
    if shutil.which("extract-segments"):
        kaldi("extract-segments", "scp:wav.scp", "segments", "ark:cut").check_returncode()
        assert np.array_equal(samples_of(found_in("cut")[1]), samples_of(right))
    write(Path("segments"), "a r 1 3 A\n")
    with pytest.raises(WfstfeatError, match=r"segments:1: .* channel from 0"):
        found_in(".")


def test_sides_and_times_reach_the_ctm_of_decode_and_rescore():
    write_call()
    write(Path("wav.scp"), "c-A call.wav\nc-B call.wav\n")
    write(Path("segments"), "a c-A 0 2.8\nb c-B 2 4.8\n")
    write(Path("reco2file_and_channel"), "c-A c A\nc-B c B\n")
    ctm = run("decode", ".", "--format=ctm", "--lattices=l")
    rows, words = [line.split() for line in ctm.splitlines()], EXAMPLE_WORDS.split()
    assert [(r[0], r[1], r[4]) for r in rows] == [("c", side, w) for side in "AB" for w in words]
    np.testing.assert_allclose(
        [float(b[2]) - float(a[2]) for a, b in zip(rows[:6], rows[6:], strict=True)], 2
    )
    assert run("rescore", "l", "--format=ctm") == ctm
    origins = {one.id: one.origin for one in found_in(".")}
    Path("wav.scp").rename("feats.scp")
    write_archive(Path("m.ark"), zip("ab", MATRICES.values(), strict=True), Path("feats.scp"))
    assert read_origins(Path()) == origins
    assert [one.origin[:4] for one in found_in(".")] == [origin[:4] for origin in origins.values()]
    write(Path("reco2file_and_channel"), "c-A c A\n")
    assert "has no line for c-B" in refusal("decode", ".")


@pytest.mark.parametrize(
    ("decoded", "data"),
    [
        (["."], "."),
        (["."], "call.wav"),
        ([".", "--split"], "."),
        (["call.wav", "--channel=2", "--split"], "call.wav"),
    ],
)
def test_acoustic_streams_read_what_the_lattice_covers(decoded, data):
    sides = write_call()
    write(Path("wav.scp"), "call call.wav\n")
    write(Path("segments"), "b call 1.5 4.8 1\n")
    run("decode", *decoded, "--lattices=l")
    [lattice], model = open_files("l"), Model.load(builtin.MODEL)
    speech, first = StoredSpeech([Path(data)], 1), round(lattice.origin.start_seconds * RATE)
    samples = samples_of(speech.utterance(lattice))
    assert abs(len(samples) / RATE - lattice.seconds) < 0.05
    assert np.array_equal(samples, sides[first:, 1][: len(samples)])
    speech.prepare(model)
    soundfile.write("cut.wav", samples.astype("int16"), RATE)
    expected = Extractor(model.front_end, found_in("cut.wav"))(*found_in("cut.wav"))
    features = speech.features(model, lattice)
    assert len(features) == lattice.n_frames
    shifts = [abs(np.roll(features, k, 0)[: len(expected)] - expected).mean() for k in (0, -1, 1)]
    assert np.argmin(shifts) == 0
