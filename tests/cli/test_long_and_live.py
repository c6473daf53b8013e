import json
import subprocess

import numpy as np
import pytest
import soundfile

from tests.support import COMMAND, EXAMPLE, EXAMPLE_WORDS, attempt, run, write


def test_a_long_recording_keeps_its_clock_and_can_be_rescored(tmp_path):
    samples, rate = soundfile.read(EXAMPLE)
    turn = np.pad(samples, (0, 4 * rate - len(samples)))
    soundfile.write(long := tmp_path / "long.wav", np.tile(turn, 32), rate)
    found = json.loads(run("decode", long, "--format=json", "--lattices", tmp_path / "lat"))
    assert found["text"] == " ".join([EXAMPLE_WORDS] * 32)
    starts = [word["start"] for word in found["words"][1::6]]
    assert starts == pytest.approx(0.67 + 4 * np.arange(32), abs=0.05)
    assert json.loads(run("info", tmp_path / "lat", "--json"))["seconds"] == pytest.approx(127.98)
    assert run("rescore", tmp_path / "lat") == f"long {found['text']}\n"


def test_a_pipe_prints_each_result_before_it_closes():
    samples, rate = soundfile.read(EXAMPLE, dtype="int16")
    command = [COMMAND, "decode", "-", "--raw-rate", str(rate)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for number in (1, 2):
            process.stdin.write(samples.tobytes() + bytes(4 * rate))
            process.stdin.flush()
            assert process.stdout.readline().decode() == f"stdin-000{number} {EXAMPLE_WORDS}\n"
    assert process.returncode == 0
    piped = subprocess.run(command[:3], input=EXAMPLE.read_bytes(), capture_output=True)
    assert piped.stdout.decode() == f"stdin-0001 {EXAMPLE_WORDS}\n"


def test_garbage_takes_the_speech_that_a_grammar_lacks(tmp_path):
    def heard(rule, *options):
        grammar = write(tmp_path / "g.jsgf", f"public <s> = {rule};")
        run("graph", "--grammar", grammar, *options, "-o", tmp_path / "graph")
        return run("decode", "--graph", tmp_path / "graph", EXAMPLE).split()[1:]

    assert heard("yes | no", "--garbage") == ["<unk>"]
    assert heard(f"yes | {EXAMPLE_WORDS}", "--garbage") == EXAMPLE_WORDS.split()
    assert heard("<GARBAGE> (seven | six) <GARBAGE>") == ["<unk>", "seven", "<unk>"]


def test_a_build_stops_at_its_budget(tmp_path):
    result = attempt("graph", "--grammar=commands", "--max-memory=0.01", "-o", tmp_path / "graph")
    assert result.returncode == 1
    assert "commands.jsgf: its graph passed the budget of 0.01 GB" in result.stderr
    assert not list(tmp_path.iterdir())
