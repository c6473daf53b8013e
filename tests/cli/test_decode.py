import json
import os
import shutil

import numpy as np
import pytest
import soundfile

from tests.support import EXAMPLE, EXAMPLE_WORDS, attempt, refusal, run, write
from wfstfeat import builtin


def test_the_built_in_system_needs_no_options_and_no_heavy_imports():
    result = attempt("decode", EXAMPLE, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert result.stdout == f"synthetic {EXAMPLE_WORDS}\n"
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pynini", "pywrapfst", "sklearn", "scipy"}


def test_formats_agree(tmp_path):
    path = shutil.copy(EXAMPLE, tmp_path / "my file.wav")
    assert run("decode", path, "--format=trn") == f"{EXAMPLE_WORDS} (my_file)\n"
    rows = [line.split() for line in run("decode", path, "--format=ctm").splitlines()]
    for row, word in zip(
        rows, json.loads(run("decode", path, "--format=json"))["words"], strict=True
    ):
        assert row[:2] + row[4:] == ["my_file", "1", word["word"], f"{word['confidence']:.3f}"]
        assert float(row[2]) + float(row[3]) == pytest.approx(word["end"])
        assert word["phones"][0]["start"] == float(row[2])


def test_threads_and_feature_archives_give_the_same_output(tones, tmp_path):
    expected = run(*tones.decode, tones.test, "--lattices", tmp_path / "1")
    assert run(*tones.decode, tones.test, "--lattices", tmp_path / "3", "-j3") == expected
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()
    run("features", tones.test, "--model", tones.model, "-o", tmp_path / "x.ark")
    assert run(*tones.decode, tmp_path / "x.ark") == expected
    assert json.loads(run("info", tmp_path / "1", "--json"))["utterances"] == 12


def test_segments_are_timed_on_the_recordings_clock(tmp_path):
    samples, rate = soundfile.read(EXAMPLE)
    soundfile.write(tmp_path / "long.wav", np.pad(samples, (5 * rate, 0)), rate)
    write(tmp_path / "wav.scp", "call long.wav\n")
    write(tmp_path / "segments", "part call 5.0 -1\n")
    moved, plain = (run("decode", p, "--format=ctm").split() for p in (tmp_path, EXAMPLE))
    assert (moved[0], float(moved[2])) == ("call", pytest.approx(float(plain[2]) + 5))


def test_weights_steer_the_search():
    assert len(run("decode", EXAMPLE, "--weights=words=300", "--beam=1000").split()) < 4


def test_a_partial_result_is_returned_and_flagged(tmp_path):
    grammar = write(tmp_path / "g.jsgf", "public <s> = enter four seven two" + " nine" * 50 + ";")
    run("graph", "--grammar", grammar, "-o", tmp_path / "graph")
    result = attempt("decode", "--graph", tmp_path / "graph", EXAMPLE, "--format=json")
    assert result.returncode == 0
    assert "partial" in result.stderr
    assert not json.loads(result.stdout)["complete"]
    assert json.loads(result.stdout)["text"].startswith("enter four seven two")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.wav", "missing.wav: no such file"),
        ("broken.wav", "broken.wav: cannot be read as audio"),
        ("zero.wav", "zero.wav: is empty"),
        ("empty.wav", "empty.wav: the recording empty is empty"),
        ("tiny.wav", "shorter than one frame"),
        ("piped", "wav.scp:1: is a command"),
        ("--model=cut.model", "cut.model: is cut off"),
        ("--model=missing.model", "missing.model: No such file"),
        ("--model=gone/tri.model", "gone/tri.model: No such file or directory"),
        ("--model=owner/network", "write hf:owner/network"),
        ("--graph=broken.wav", "is not a wfstfeat graph file"),
        ("--graph=tones.graph", "tones.graph: was built for another model"),
        ("--weights=feat=1", "the columns are am, lm, pron, words"),
        ("--weights=am=0", "make it positive"),
        ("--beam=nan", "not a number"),
        ("--bean=3", "No such option"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_output(arguments, message, tones, tmp_path):
    write(tmp_path / "broken.wav", "RIFF, but no more than that")
    write(tmp_path / "zero.wav", "")
    write(tmp_path / "piped" / "wav.scp", "u touch ran |")
    soundfile.write(tmp_path / "empty.wav", np.zeros(0), 16000)
    soundfile.write(tmp_path / "tiny.wav", np.zeros(100), 16000)
    (tmp_path / "cut.model").write_bytes(builtin.MODEL.read_bytes()[:5000])
    shutil.copy(tones.graph, tmp_path / "tones.graph")
    before = set(tmp_path.iterdir())
    outputs = ("-o", "out.txt", "--lattices", "out.lat")
    speech = [EXAMPLE] * arguments.startswith("--")
    assert message in refusal("decode", *speech, arguments, *outputs, cwd=tmp_path)
    assert set(tmp_path.iterdir()) == before
