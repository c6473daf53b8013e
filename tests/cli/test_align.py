"""The layouts that `wfstfeat align` reads, and how its outputs mark mismatches."""

import json
import shutil

import numpy as np
import pytest
from praatio import textgrid

from tests.support import EXAMPLE, attempt, refusal, run, write

TEXT = "Enter four, seven\ntwo nine five.\n"
WITH_MISTAKES = "Look at all the shiny things. Enter four seven"
NAMES = ["<pad>", "|", *"acehst"]


@pytest.fixture(scope="module")
def ctm():
    return run("align", EXAMPLE, "--text", "Enter four seven two nine five")


def test_the_text_may_be_a_file_a_pipe_or_a_file_beside_the_recording(ctm, tmp_path):
    assert run("align", EXAMPLE, "--text", write(tmp_path / "what was said.txt", TEXT)) == ctm
    assert run("align", EXAMPLE, "--text", "-", input=TEXT) == ctm
    write(tmp_path / "synthetic.lab", TEXT)
    assert run("align", shutil.copy(EXAMPLE, tmp_path)) == ctm
    assert "sayd.txt: No such file" in refusal("align", EXAMPLE, "--text", "sayd.txt")


@pytest.mark.parametrize(
    "subtitles",
    [
        "1\n00:00:05,000 --> 00:00:06,000\n<i>Enter four,</i>\nseven\n\n"
        "2\n00:00:07,000 --> 00:00:08,000\n{\\an8}two nine five\n",
        "WEBVTT\n\nNOTE not said\n\n00:05.000 --> 00:06.000 align:start\n"
        "<v Ann>Enter four&nbsp;seven two nine five\n",
    ],
)
def test_the_text_may_be_subtitles(ctm, subtitles, tmp_path):
    assert run("align", EXAMPLE, "--text", write(tmp_path / "old.sub", subtitles)) == ctm


def test_a_data_directory_may_have_punctuation(ctm, tmp_path):
    write(tmp_path / "wav.scp", f"synthetic {EXAMPLE}\n")
    write(tmp_path / "text", "synthetic Enter four, seven two nine five.\n")
    assert run("align", tmp_path) == ctm


def test_a_folder_of_recordings_with_texts_beside_them(ctm, tmp_path):
    for name in ("ann/one.lab", "bob/two.txt", "bob/three.md"):
        shutil.copy(EXAMPLE, write(tmp_path / "corpus" / name, TEXT).with_suffix(".wav"))
    done = attempt("align", tmp_path / "corpus", "--keep-going")
    assert done.stdout == ctm.replace("synthetic", "one") + ctm.replace("synthetic", "two")
    assert "three.wav: has no .lab or .txt file" in done.stderr
    assert done.returncode == 0
    stm = attempt("align", tmp_path / "corpus", "--format=stm").stdout
    assert [line.split()[2] for line in stm.splitlines()] == ["ann", "bob"]


def test_every_format_shows_what_was_skipped(tmp_path):
    command = ("align", EXAMPLE, "--text", WITH_MISTAKES)
    done = attempt(*command)
    rows = [line.split() for line in done.stdout.splitlines()]
    assert [(row[3], row[5]) == ("0.000", "0.000") for row in rows] == [True] * 6 + [False] * 3
    assert 'at 0.00 s, nobody says "Look at all the shiny things"' in done.stderr
    found = json.loads(run(*command, "--format=json"))
    assert [one["kind"] for one in found["mismatches"]] == ["unspoken", "untranscribed"]
    assert found["confidence"] < 0.5
    assert run(*command, "--format=srt").splitlines()[2:] == ["Enter four seven", ""]
    run(*command, "--format=textgrid", "-o", tmp_path / "a.TextGrid")
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", includeEmptyIntervals=False)
    assert grid.tierNames == ("words", "phones", "mismatches")
    assert [word.label for word in grid.getTier("words").entries] == ["Enter", "four", "seven"]
    assert grid.getTier("mismatches").entries[1].label == "untranscribed"


def test_one_word_is_added_to_the_built_in_pronunciations(ctm, tmp_path):
    extra = ("--pronunciations", write(tmp_path / "extra.dic", "vij S EH V AH N\n"))
    done = attempt("align", EXAMPLE, "--text", "Enter four vij two nine five", *extra)
    assert (done.stdout, done.stderr) == (ctm.replace("seven", "vij"), "")
    grammar = write(tmp_path / "g.jsgf", "public <a> = enter (four | vij | two | nine | five)+;")
    decoded = run("decode", EXAMPLE, "--grammar", grammar, *extra)
    assert decoded == "synthetic enter four vij two nine five\n"
    write(tmp_path / "extra.dic", "\nvij QQ\n")
    assert "extra.dic:2: vij uses the phone QQ" in refusal("align", EXAMPLE, "--text=vij", *extra)


def test_a_networks_scores(tmp_path):
    def scores(frames):
        return 12.0 * np.eye(len(NAMES))[[max("_|acehst".find(token), 0) for token in frames]]

    tokens = ("--tokens", write(tmp_path / "tokens.txt", "\n".join(NAMES)))
    first = scores("_" * 10 + "t_h_e|" + "_" * 24 + "c_a_t" + "_" * 10)
    np.save(tmp_path / "u.npy", first)
    ctm = run("align", tmp_path / "u.npy", *tokens, "--text", "The cat.")
    assert [line.split()[2:5] for line in ctm.splitlines()] == [
        ["0.170", "0.230", "The"],
        ["0.770", "0.230", "cat"],
    ]
    np.savez(tmp_path / "all.npz", u=first, v=scores("_s_a_t_"))
    archive = ("align", tmp_path / "all.npz", *tokens, "--text")
    assert run(*archive, write(tmp_path / "text", "v sat\nu The cat.\n")).startswith(ctm)
    assert "must be a file of `id word" in refusal(*archive, "the cat")
    assert "--tokens" in refusal("align", tmp_path / "u.npy", "--text", "the cat")
    assert "for audio give --model" in refusal("align", EXAMPLE, *tokens, "--text", "the cat")
