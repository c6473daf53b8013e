"""What the writers of words hold back, and for how much memory."""

import tracemalloc

from tests.support import EXAMPLE, run
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin, TimedWord
from wfstfeat.formats.transcripts.word_output import word_writer


def test_subtitles_do_not_wait_in_memory(tmp_path):
    with word_writer(tmp_path / "out", "srt") as write:
        tracemalloc.start()
        for n in range(100):
            words = tuple(TimedWord(f"w{n}", n + t / 200, n + t / 100, ()) for t in range(100))
            write(Hypothesis(Origin(f"u{n}", f"r{n % 2}"), n + 1, words, {}, True))
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert held < 300_000  # The words alone take 2 MB.
    said = [word for word in (tmp_path / "out" / "r1.srt").read_text().split() if word[0] == "w"]
    assert said == [f"w{n}" for n in range(1, 100, 2) for _ in range(100)]


def test_a_ctm_of_paths_is_in_order_of_rank(tmp_path):
    lattices = tmp_path / "wide.lat"
    run("decode", EXAMPLE, "--beam=25", "--lattice-beam=20", "--lattices", lattices)
    lines = run("lattice", "nbest", lattices, "-n", 11, "--format=ctm").splitlines()
    names = dict.fromkeys(line.split()[0] for line in lines)
    assert list(names) == [f"synthetic-{rank}" for rank in range(1, 12)]
