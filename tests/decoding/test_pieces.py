"""Threads that share a long recording give exactly what one thread gives."""

import threading
from itertools import pairwise

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import EXAMPLE, run
from wfstfeat.acoustics.deferred import Part
from wfstfeat.acoustics.features import cache, extraction
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.decoding import pieces, transcriber
from wfstfeat.decoding.endpointing import Grid
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech import decoders
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.storage.stored import Stored

GRID = Grid(step=40, lead=5)
N_FRAMES = 8000


class Recording:
    """Its pieces stand for lattices, and end where `end_of` says."""

    def __init__(self, end_of, bad_starts=(), last_good_frame=N_FRAMES):
        self.end_of, self.bad_starts, self.last_good_frame = end_of, bad_starts, last_good_frame
        self.starts, self.most_kept = [], 0
        self.tape = pieces.Tape(self.parts())
        self.company = threading.Event()

    def parts(self):
        for first in range(0, N_FRAMES, 16):
            if first > self.last_good_frame:
                raise WfstfeatError("is cut off")
            self.most_kept = max(self.most_kept, len(self.tape._kept))
            yield Part(16, list)

    def run_from(self, start):
        while start is not None:
            self.starts.append(start)
            if start:
                self.company.set()
            assert self.company.wait(30)  # The first piece ends only once another has begun.
            if start in self.bad_starts:
                raise WfstfeatError(f"bad at {start}")
            end = self.end_of(start)
            if not any(first + 16 > end for first, _ in self.tape.parts_from(start)):
                end = None
            yield pieces.Piece([start], end)
            start = end

    def in_order(self):
        chain = [0]
        while (end := self.end_of(chain[-1])) < N_FRAMES:
            chain.append(end)
        return chain

    def shared(self, n_cores):
        with (cores := pieces.Cores(n_cores)).using_one():
            yield from pieces.SharedRecording(self.tape, self.run_from, GRID, cores).lattices()
        assert cores._spare == n_cores


def after_mark(start):
    mark = -(-(start + GRID.lead) // GRID.step)
    return mark * GRID.step + mark * 7 % 30


@pytest.mark.parametrize("n_cores", [2, 5])
@pytest.mark.parametrize(
    "end_of",
    [after_mark, lambda start: after_mark(start) + (start % 3 == 0), lambda start: start + 37],
    ids=["guesses hold", "some fail", "all fail"],
)
def test_only_the_true_chain_comes_out(end_of, n_cores):
    recording, n_threads = Recording(end_of), threading.active_count()
    assert list(recording.shared(n_cores)) == recording.in_order()
    assert len(set(recording.starts)) == len(recording.starts)
    assert threading.active_count() == n_threads


def test_reading_stays_a_bounded_way_ahead(monkeypatch):
    monkeypatch.setattr(pieces, "_STEPS_AHEAD", 3)
    recording = Recording(after_mark)
    assert list(recording.shared(2)) == recording.in_order()
    assert recording.most_kept * 16 < (2 * 3 + 4) * GRID.step


def test_an_error_counts_only_on_the_true_chain():
    chain = Recording(after_mark).in_order()
    assert list(Recording(after_mark, set(range(N_FRAMES)) - set(chain)).shared(3)) == chain
    for flaw in ({"bad_starts": [chain[30]]}, {"last_good_frame": chain[30] + 1}):
        found = []
        with pytest.raises(WfstfeatError, match=r"bad at|cut off"):
            found.extend(Recording(after_mark, **flaw).shared(3))
        assert found == chain[:30]


@pytest.fixture(scope="module")
def long(tones, tmp_path_factory):
    """Four minutes, with pauses of many lengths and a long silence."""
    random, turns = np.random.default_rng(0), []
    sounds = [soundfile.read(path)[0] for path in sorted(tones.test.glob("*.wav"))]
    while sum(map(len, turns)) < 240 * 8000:
        pause = 50 if len(turns) == 60 else random.uniform(0, 0.7)
        turns += [sounds[random.integers(len(sounds))], random.normal(0, 1e-3, int(8000 * pause))]
    soundfile.write(path := tmp_path_factory.mktemp("long") / "a.wav", np.concatenate(turns), 8000)
    return path


@pytest.mark.parametrize("options", [(), ("--split",)])
def test_the_command_gives_the_same_bytes(tones, long, options, tmp_path):
    decode = (*tones.decode, long, *options, "--format=json", "--lattices")
    assert run(*decode, tmp_path / "one") == run(*decode, tmp_path / "three", "-j3")
    assert (tmp_path / "one").read_bytes() == (tmp_path / "three").read_bytes()


def test_pieces_end_soon_after_the_marks_wherever_they_begin(tones, long):

    recognizer, utterance = wfstfeat.Recognizer(tones.model, tones.graph), Utterance(*"aaa", long)
    tape = pieces.Tape(recognizer._acoustics.reader([utterance], [], 1)(utterance).parts)

    def ends_from(frame):
        found = transcriber._run_from(recognizer._usual, utterance.origin, False, tape, frame)
        return [piece.end for piece in found][:-1]

    ends = ends_from(0)
    assert [end // 4000 for end in ends[:5]] == [1, 2, 3, 4, 5]
    assert all(later - earlier >= 500 for earlier, later in pairwise(ends))
    assert ends_from(15_500) == ends[3:]


@pytest.mark.parametrize("limit", ["memory", "length", "disk"])
def test_cepstra_that_do_not_fit_in_memory_are_computed_once(limit, monkeypatch):
    def full(*_):
        raise WfstfeatError("no room")

    utterances = [Utterance(key, "speaker", key, EXAMPLE) for key in "ab"]
    expected = Extractor(FrontEnd(), utterances)(utterances[1])
    monkeypatch.setattr(decoders, "BLOCK_SAMPLES", 9000)
    monkeypatch.setattr(cache, "_MAX_BYTES_IN_MEMORY", 0)
    if limit != "memory":
        monkeypatch.setattr(extraction, "_MAX_WHOLE_FRAMES", 100)
    if limit == "disk":
        monkeypatch.setattr(Stored, "put", full)
    reads, read = [], extraction.audio_blocks
    monkeypatch.setattr(extraction, "audio_blocks", lambda *a: reads.append(a) or read(*a))
    found = Extractor(FrontEnd(), utterances).ready_for(4)(utterances[1])
    assert found == pytest.approx(expected, abs=1e-3)
    assert len(reads) == 2 + (limit == "disk")
