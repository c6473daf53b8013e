"""Training that reads its corpus from disk gives what the obvious way in memory would."""

import os
import pickle
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support import COMMAND
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.arrays import floats, ints
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.training import alignments as aligned
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.gaussian.expectation import AlignedFrames
from wfstfeat.training.gaussian.mixtures import accumulate, fit_mixtures
from wfstfeat.training.gaussian.tree import grow_tree
from wfstfeat.training.neural import frame_ring
from wfstfeat.training.shards import Shards

INVENTORY = Inventory.monophone(("SIL", "SPN", "A", "B", "RARE"), ints([1] * 5))


@pytest.fixture
def speech(monkeypatch):
    """A corpus in several batches, its alignments, and each unit's frames found the plain way."""
    monkeypatch.setattr(aligned, "_BATCH_FRAMES", 700)
    random, features, alignments = np.random.default_rng(0), Stored(), Stored()
    for index in range(40):
        phones = ints(random.choice(5, random.integers(20, 90), p=[0.3, 0.1, 0.3, 0.299, 0.001]))
        units = phones.repeat(3)
        noise = random.normal(size=(len(units), 6)) + np.roll(units, 3)[:, None] / 2
        features.append(floats((noise + units[:, None]) * [1e-3, 1, 1, 1, 30, 1e4]))
        found = Alignment.of_phones(units, ints(3 * np.arange(len(phones))), phones, 0 * phones)
        alignments.append(found if index % 7 else None)
    corpus = Corpus(Path("data"), [], [], FrontEnd(), features)
    frames = corpus.aligned_frames(alignments)
    by_unit = [frames[run] for run in aligned.runs_by_unit(alignments, INVENTORY)]
    assert np.array_equal(by_unit[1], by_unit[4])  # Both borrow the sample.
    return corpus, Aligned(INVENTORY, alignments), by_unit


def test_a_stored_list_takes_items_in_any_order(monkeypatch):
    monkeypatch.setattr("wfstfeat.formats.storage.stored._MAX_BYTES_IN_MEMORY", 50)
    stored = Stored(["a"])
    stored.put(3, np.arange(3))
    assert [stored.has(index) for index in range(5)] == [True, False, False, True, False]
    stored.put(0, "b")
    assert (stored[0], stored[-1].tolist()) == ("b", [0, 1, 2])
    assert list(pickle.loads(pickle.dumps(Stored("abcde")))[1:][::2]) == ["b", "d"]


@pytest.mark.parametrize("path", ["portable", ""])
def test_the_e_step_is_right_and_the_same_however_it_is_shared_out(speech, path, monkeypatch):
    monkeypatch.setenv("WFSTFEAT_SIMD", path)
    corpus, start, by_unit = speech
    gmm = fit_mixtures(by_unit, 20, np.random.default_rng(0))
    plain = accumulate(gmm, by_unit)
    first, *others = (AlignedFrames(corpus, start, jobs).statistics(gmm) for jobs in (1, 2, 7))
    sizes = abs(plain.sums).max(axis=0)
    np.testing.assert_allclose(first.sums / sizes, plain.sums / sizes, atol=1e-4)
    assert first.log_likelihood == pytest.approx(plain.log_likelihood, 1e-5)
    assert all(other.sums.tobytes() == first.sums.tobytes() for other in others)


@pytest.mark.parametrize("stride", [1, 3])
def test_strided_frames_and_units(speech, stride):
    corpus, start, by_unit = speech
    found = aligned.frames_by_unit(corpus, start.alignments, INVENTORY, stride)
    assert all(np.array_equal(a, b[::stride]) for a, b in zip(found, by_unit, strict=True))
    units = aligned.frame_units(start.alignments)
    phases = np.concatenate([units[first::stride] for first in range(stride)])
    assert np.array_equal(np.concatenate(list(aligned.unit_runs(start.alignments, stride))), phases)


def test_the_scatter_of_classes(speech):
    corpus, start, by_unit = speech
    sizes, means, scatter = aligned.class_scatter(corpus, start)
    assert sizes.tolist() == list(map(len, by_unit))
    np.testing.assert_allclose(means, [x.mean(axis=0, dtype=float) for x in by_unit])
    np.testing.assert_allclose(scatter, sum(len(x) * np.cov(x.T, bias=True) for x in by_unit))


def test_a_tree_does_not_depend_on_the_batches(speech):
    corpus, (_, alignments), _ = speech
    parts = (aligned.frame_units(alignments), aligned.frame_contexts(alignments))
    whole = (corpus.aligned_frames(alignments), *parts)
    batches = zip(*(np.array_split(column, 50) for column in whole), strict=True)
    trees = [grow_tree(INVENTORY, given, 10) for given in ([whole], batches)]
    assert trees[0].n_units == 10
    assert trees[0].fingerprint == trees[1].fingerprint


@pytest.mark.parametrize("limit", [0, 1 << 20])
def test_chunks_run_round_the_ring(monkeypatch, limit):
    monkeypatch.setattr(frame_ring, "_MAX_BYTES_IN_MEMORY", limit)
    monkeypatch.setattr(frame_ring, "_BLOCK_FRAMES", 8)
    random = np.random.default_rng(0)
    inputs, labels = floats(random.normal(size=(23, 4))), ints(random.integers(-1, 9, (23, 2)))
    ring = frame_ring.FrameRing([(inputs[:9], labels[:9]), (inputs[9:], labels[9:])])
    frames = np.array([-3, 5, 100]) + random.integers(3, size=(60, 3)).cumsum(axis=0)
    assert all(map(np.array_equal, ring.take(frames), (inputs[frames % 23], labels[frames % 23])))
    assert np.array_equal(ring.inputs(3), inputs[::3])


def test_a_new_worker_takes_its_share_and_nothing_else_moves():
    shards = Shards(120)
    shards._balance({"a": 1, "b": 2})
    before = shards._shards
    shards._balance({"a": 1, "b": 2, "c": 1})
    after = shards._shards
    assert [len(shard) for shard in after.values()] == [30, 60, 30]
    assert sorted(index for shard in after.values() for index in shard) == list(range(120))
    assert all(set(after[worker]) < set(before[worker]) for worker in before)


def test_a_full_disk_is_named_and_nothing_is_left(tones, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    train = ("train", "gmm", tones.test, "--lexicon", tones.lexicon, "-o", tmp_path / "model")
    result = subprocess.run(
        [COMMAND, *train],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=limit_files,
        capture_output=True,
        text=True,
        check=False,
    )
    [line] = result.stderr.splitlines()
    assert f"{tmp_path}: a temporary file cannot be written" in line
    assert (result.returncode, os.listdir(tmp_path)) == (1, [])
