"""Bad utterances, signals, full disks and closed pipes."""

import os
import resource
import shutil
import signal
import subprocess
import sys

import pytest

from tests.support import COMMAND, EXAMPLE, attempt, refusal, run, write
from wfstfeat.formats.storage import outputs


@pytest.fixture
def spoiled(tones, tmp_path):
    """u001 is not audio, and u002 is missing."""
    shutil.copytree(tones.test, folder := tmp_path / "data")
    listed = (folder / "wav.scp").read_text().replace(str(tones.test), str(folder))
    write(folder / "wav.scp", listed)
    write(folder / "u001.wav", "not audio")
    (folder / "u002.wav").unlink()
    return folder


@pytest.mark.parametrize("name", ["decode", "align", "features", "rescore", "mix-noise"])
def test_the_others_are_done_and_make_will_try_again(name, tones, spoiled, tmp_path):
    model = ("--model", tones.model)
    arguments = {
        "decode": (*tones.decode[1:], "-j2", spoiled),
        "align": (*model, "--lexicon", tones.lexicon, "--format=text", spoiled),
        "features": (*model, "--format=ark-text", spoiled),
        "rescore": (tones.lattices, f"--stream=am={tones.model}", "--data", spoiled),
        "mix-noise": ("--reverb=0.1", spoiled),
    }[name]
    target = tmp_path / "out" / "wav.scp" if name == "mix-noise" else tmp_path / "out"
    for accepts in (False, True):
        result = attempt(name, *arguments, "-qo", tmp_path / "out", *["--keep-going"] * accepts)
        first, second, *summary = result.stderr.splitlines()
        assert (result.returncode, len(summary)) == (int(not accepts),) * 2
        assert "u001.wav: cannot be read as audio" in first
        assert "wav.scp:3: there is no file" in second
        keys = [line[:4] for line in target.read_text().splitlines() if line[0] == "u"]
        assert keys == [f"u{n:03}" for n in range(12) if n not in (1, 2)]
        assert (target.stat().st_mtime > 0) == accepts


def test_training_names_them_all_before_it_starts(tones, spoiled, tmp_path):
    write(spoiled / "u000.wav", "")
    train = (
        "train",
        "gmm",
        spoiled,
        "--lexicon",
        tones.lexicon,
        "--context=mono",
        "-o",
        tmp_path / "m",
    )
    assert "u000, u001, u002 failed, and nothing was written" in attempt(*train).stderr
    assert os.listdir(tmp_path) == ["data"]
    run(*train, "--keep-going")
    assert "8000" in run("info", tmp_path / "m")


def test_if_all_fail_there_is_one_line_and_no_output(tmp_path):
    paths = [write(tmp_path / f"{n}.wav", "junk") for n in range(3)]
    assert "the other 2 failed too" in refusal(
        "decode", *paths, "--keep-going", "-o", tmp_path / "x"
    )
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_old_target(number, tmp_path):
    old = write(tmp_path / "out", "old")
    command = [
        COMMAND,
        "decode",
        "-",
        "--raw-rate=16000",
        "-o",
        old,
        "--lattices",
        tmp_path / "lat",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=default_signals) as process:
        process.stdin.write(bytes(1 << 18))  # more than a pipe holds, so it is at work by now
        process.send_signal(number)
        assert process.wait(60) == -number
    assert [path.read_text() for path in tmp_path.glob("[!.]*")] == ["old"]
    assert number == signal.SIGKILL or os.listdir(tmp_path) == ["out"]


def default_signals():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job would ignore it


SIGNAL_WITHIN = """if True:
    import signal, sys
    from wfstfeat.cli.main import main

    name, nth_call, calls = sys.argv.pop(1), int(sys.argv.pop(1)), []

    def watch(frame, event, argument):
        if name in frame.f_code.co_qualname:
            calls.append(name)
            if len(calls) == nth_call:
                sys.settrace(None)
                signal.raise_signal(signal.SIGTERM)

    sys.settrace(watch)
    main()
"""


@pytest.mark.parametrize(
    ("function", "nth_call"),
    [
        ("vio_read", 16),  # libsndfile's callbacks drop exceptions. This one would lose speech
        ("vio_seek", 1),
        ("SoundFile.__del__", 1),  # so do finalizers
        ("cached_property.__set_name__", 1),  # Python 3.11 turns it into a RuntimeError
    ],
)
def test_a_signal_counts_where_python_would_lose_its_exception(function, nth_call, tmp_path):
    old = write(tmp_path / "out", "old")
    command = [
        sys.executable,
        "-c",
        SIGNAL_WITHIN,
        function,
        str(nth_call),
        "decode",
        "-",
        "-o",
        old,
    ]
    result = subprocess.run(command, input=EXAMPLE.read_bytes(), capture_output=True)
    assert result.stderr == b"wfstfeat: error: interrupted\n"
    assert result.returncode == -signal.SIGTERM
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_ctrl_c_ends_compiled_code_that_never_returns():
    code = """if True:
        from itertools import repeat
        from wfstfeat.cli.process import set_up_process
        set_up_process()
        print(flush=True)
        sum(repeat(1))  # it holds the GIL and heeds no signal, as OpenFst does
    """
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-c", code], preexec_fn=default_signals, **pipes
    ) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=60)[1] == b"wfstfeat: error: interrupted\n"
        finally:
            process.kill()
    assert process.returncode == -signal.SIGINT


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tones, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    old, targets = (
        write(tmp_path / "lat", "old"),
        ("--lattices", tmp_path / "lat", "-o", tmp_path / "text"),
    )
    line = refusal(*tones.decode, tones.test, *targets, preexec_fn=small_disk)
    assert "lat: cannot be written (File too large)" in line
    assert (os.listdir(tmp_path), old.read_text()) == (["lat"], "old")


@pytest.mark.parametrize("arguments", [("decode", EXAMPLE), ("info", EXAMPLE), ("--help",)])
def test_a_closed_pipe_is_quiet_and_a_full_one_is_not(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed, open("/dev/full", "wb") as full:  # noqa: PTH123
        for target, n_lines in ((closed, 0), (full, 1)):
            result = subprocess.run([COMMAND, *arguments], stdout=target, stderr=subprocess.PIPE)
            assert (bool(result.returncode), len(result.stderr.splitlines())) == (True, n_lines)


@pytest.mark.parametrize("has_nameless_files", [True, False])
def test_a_failed_write_leaves_nothing_new(has_nameless_files, tmp_path, monkeypatch):
    def contents():
        yield "a", b"new"
        raise KeyboardInterrupt

    def write_halfway():
        with outputs.open_output(old) as file:
            file.writelines(data for _, data in contents())

    if not has_nameless_files:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    outputs.write_text(old := tmp_path / "out", "old")
    with pytest.raises(KeyboardInterrupt):
        write_halfway()
    with pytest.raises(KeyboardInterrupt):
        outputs.write_folder(tmp_path / "folder", ".txt", contents())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
