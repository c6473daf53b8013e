"""What differs between operating systems. Each wheel is tested with this, so it needs no peers.

On Linux, where the other tests cover the command itself, it runs in imitations of the others.
"""

import gzip
import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.support import EXAMPLE, EXAMPLE_WORDS, ROOT, tone_corpus, write
from wfstfeat import WfstfeatError
from wfstfeat.builtin import MODEL
from wfstfeat.formats.storage.outputs import write_folder

IMITATES = sys.platform == "linux" and bool(find_spec("pynini") and find_spec("kaldifst"))
SYSTEMS = ["win32", "darwin"] if IMITATES else [sys.platform]
MAIN = ["-c", "from wfstfeat.cli.main import main; main()"]
CACHES = {"linux": ".cache", "darwin": "Library/Caches", "win32": "local"}
SCORES = [ROOT / "examples" / "logits.npz", "--tokens", ROOT / "examples" / "tokens.txt"]


class Command:
    """Runs in a folder whose name is not ASCII, and which is the user's home too."""

    def __init__(self, system, tmp_path):
        self.system, self.folder = system, tmp_path / "Zoë Ω"
        self.folder.mkdir()

    def attempt(self, *arguments, **options):
        program = [Path(__file__).with_name("imitate.py"), self.system] if IMITATES else MAIN
        folders = {"HOME": str(self.folder), "LOCALAPPDATA": str(self.folder / "local")}
        environment = os.environ | folders | {"WFSTFEAT_CACHE": "", "XDG_CACHE_HOME": ""}
        command = [sys.executable, *program, *arguments]
        options |= {"cwd": self.folder, "env": environment, "capture_output": True, "timeout": 300}
        return subprocess.run(command, **options)

    def __call__(self, *arguments, **options):
        """Return what it prints, with its own line ends."""
        done = self.attempt(*arguments, **options)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    def python(self, code):
        """A line for the system's shell that runs this code."""
        write(self.folder / "helper.py", f"import shutil, sys\n{code}")
        return f'"{sys.executable}" -S helper.py'


@pytest.fixture(params=SYSTEMS)
def on_each(request, tmp_path):
    return Command(request.param, tmp_path)


@pytest.fixture
def wfstfeat(tmp_path):
    """For what macOS does as Linux does."""
    return Command(SYSTEMS[0], tmp_path)


def test_a_grammar_is_compiled_into_the_systems_cache(on_each):
    write(on_each.folder / "g.jsgf", "public <s> = enter (two | four | five | seven | nine)+;")
    printed = on_each("decode", EXAMPLE, "--grammar=g.jsgf")
    assert printed == f"synthetic {EXAMPLE_WORDS.lower()}\n"
    assert list((on_each.folder / CACHES[on_each.system] / "wfstfeat").glob("*.graph"))


def test_standard_input_may_be_a_pipe_or_a_file(on_each):
    assert on_each("decode", "-", input=EXAMPLE.read_bytes()).endswith(f" {EXAMPLE_WORDS}\n")
    with write(on_each.folder / "text", "first line\nsecond line\n").open("rb") as text:
        model = on_each("lm", "-", "--order=2", stdin=text)
    assert "<s> first" in model


def test_an_archive_replaces_the_one_that_it_was_read_from(wfstfeat):
    wfstfeat("decode", *SCORES, "--lm", ROOT / "examples" / "words.arpa", "--lattices=a.lat")
    printed = wfstfeat("rescore", "a.lat", "--weights=lm=0.6", "--lattices=a.lat")
    assert printed == "dough add two cups of flour to the dough\n"
    assert [path.name for path in wfstfeat.folder.glob("*a.lat*")] == ["a.lat"]


def test_figures_are_printed_in_utf8_with_line_feeds(wfstfeat):
    reference = write(wfstfeat.folder / "ref.stm", "talk 1 Ωμέγα 0 1 a b\n")
    words = write(wfstfeat.folder / "words.ctm", "talk 1 0.1 0.2 a\n")
    printed = wfstfeat("score", reference, words, "--json")
    assert "Ωμέγα" in printed
    assert printed.endswith("}\n")
    assert json.loads(printed)["errors"] == 1


def test_commands_read_and_write_binary_data(wfstfeat):
    copy = wfstfeat.python("shutil.copyfileobj(sys.stdin.buffer, sys.stdout.buffer)")
    wfstfeat("features", EXAMPLE, "--model", MODEL, "-o", f"ark:| {copy} > f.ark")
    assert (
        wfstfeat("decode", "--model", MODEL, f"ark:{copy} < f.ark |")
        == f"synthetic {EXAMPLE_WORDS}\n"
    )


def test_a_command_that_stops_reading_is_reported(wfstfeat):
    soundfile.write(wfstfeat.folder / "long.wav", np.zeros(16000 * 60), 16000)
    done = wfstfeat.attempt("features", "long.wav", "-o", f"ark:| {wfstfeat.python('sys.exit(3)')}")
    assert "failed with status 3" in done.stderr.decode()


def test_threads_share_a_spooled_recording_and_any_id_names_a_file(wfstfeat):
    samples, rate = soundfile.read(EXAMPLE)
    seconds, keys, data = (
        len(samples) / rate,
        ["con", "what?", "a:b", "plain"],
        wfstfeat.folder / "d",
    )
    soundfile.write(wav := wfstfeat.folder / "all.wav", np.tile(samples, len(keys)), rate)
    assert wav.stat().st_size > 1 << 18  # or it would stay in memory
    wav.with_suffix(".gz").write_bytes(gzip.compress(wav.read_bytes(), 1))
    write(data / "wav.scp", "".join(f"{key} {wav.with_suffix('.gz')}\n" for key in keys))
    rows = (f"u{n} {key} {n * seconds} {(n + 1) * seconds}\n" for n, key in enumerate(keys))
    write(data / "segments", "".join(rows))
    wfstfeat("decode", data, "-j2", "--format=srt", "-o", "out")
    files = sorted((wfstfeat.folder / "out").iterdir())
    awkward = ["%63on", "what%3F"] if wfstfeat.system == "win32" else ["con", "what?"]
    assert {path.stem for path in files} == {*awkward, "a%3Ab", "plain"}
    assert all(EXAMPLE_WORDS in path.read_text() for path in files)


def test_ids_that_differ_only_in_case_never_share_a_file(tmp_path):
    contents = [("a", b"small"), ("A", b"capital")]
    (tmp_path / "a.txt").touch()
    if not (tmp_path / "A.txt").exists():
        write_folder(tmp_path / "apart", ".txt", contents)
        assert (tmp_path / "apart" / "a.txt").read_bytes() == b"small"
        (tmp_path / "A.txt").symlink_to("a.txt")  # as good as ignoring case
    with pytest.raises(WfstfeatError, match="ignores case"):
        write_folder(tmp_path, ".txt", contents)


def test_training_on_threads(wfstfeat):
    tone_corpus(wfstfeat.folder / "data", 12, seed=0)
    write(wfstfeat.folder / "dic", "ma M AA\nmast M AA S T\nsee S IY\ntea T IY\neat IY T\n")
    small = ("--context=mono", "--mixtures=1", "-j2")
    wfstfeat("train", "gmm", "data", "--lexicon=dic", *small, "-o", "m.model")
    assert [path.name for path in wfstfeat.folder.glob("*m.model*")] == ["m.model"]


def test_the_memory_budget_ends_a_build(wfstfeat):
    done = wfstfeat.attempt("graph", "--grammar=commands", "--max-memory=0.01", "-o", "g")
    assert done.returncode == 1
    assert b"passed the budget of 0.01 GB" in done.stderr


def test_a_signal_ends_a_process_that_does_not_unwind():
    code = """if True:
        import contextlib, signal, time
        from wfstfeat.cli.process import set_up_process
        set_up_process()
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGINT)
        time.sleep(60)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert done.returncode != 0
    assert done.stderr == b"wfstfeat: error: interrupted\n"
