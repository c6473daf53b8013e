import functools
import itertools

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

from tests.oracles import paths
from tests.support import write
from wfstfeat._ext.slots import SlotAligner
from wfstfeat.arrays import ints, offsets_of
from wfstfeat.combination.nist_alignment import align_in_order
from wfstfeat.combination.outputs import outputs_of
from wfstfeat.combination.reliability import error_rates
from wfstfeat.combination.rover import Rover
from wfstfeat.combination.slots import align_outputs
from wfstfeat.combination.voting import NistRule
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.formats.transcripts.word_files import read_word_file

WORDS = ["a", "an", "and", "band", "the"]


def random_ctm(random, n_words):
    """With overlaps, words of no length, missing tracks and missing confidences."""
    lines = []
    for track in random.permutation(["x", "y", "z"])[: random.integers(4)]:
        for start in np.cumsum(random.integers(0, 5, random.integers(n_words))) / 10:
            duration, confidence = random.integers(8) / 10, random.choice(["", 0.2, 0.9])
            lines.append(f"{track} 1 {start} {duration} {random.choice(WORDS)} {confidence}\n")
    return "".join(lines)


def random_files(folder, random, n_words):
    names = "abcd"[: random.integers(1, 5)]
    return {name: write(folder / f"{name}.ctm", random_ctm(random, n_words)) for name in names}


@pytest.mark.parametrize("seed", range(10))
def test_the_aligner_finds_the_cheapest_pairs(seed):
    random = np.random.default_rng(seed)
    words = ints(random.integers(len(WORDS), size=20))
    starts = np.sort(random.uniform(0, 4, (2, 10))).ravel()
    ends = starts + random.uniform(0, 0.5, 20)

    def cost(a, b):
        if min(a, b) < 0:
            return 1
        spelling = Levenshtein.normalized_distance(WORDS[words[a]], WORDS[words[b]])
        apart = abs(starts[a] - starts[b]) + abs(ends[a] - ends[b])
        shared = min(ends[a], ends[b]) - max(starts[a], starts[b])
        most = (
            1.95 - 0.1 * shared / np.ptp([starts[[a, b]], ends[[a, b]]]) if shared > 0 else np.inf
        )
        return min(bool(spelling) + spelling + apart / 2, most)

    @functools.cache
    def least(a, b):
        if a == 10 or b == 20:
            return 30 - a - b
        return min(cost(a, b) + least(a + 1, b + 1), 1 + least(a + 1, b), 1 + least(a, b + 1))

    letters = np.frombuffer("".join(WORDS).encode("utf-32-le"), np.uint32)
    offsets = offsets_of([len(word) for word in WORDS])
    aligner = SlotAligner(words, starts, ends, letters, offsets, (1, 1, 0.5, 1.95, 0.1, 3, 2))
    table = ints([[row, -1] for row in range(10)])
    old, new, _ = aligner.add(table, ints([0, 10]), ints([10, 20]), np.array([1.0, 0]))
    assert sum(map(cost, old, new)) == pytest.approx(least(0, 10))


def read_outputs(paths):
    ctms = {name: read_word_file(path) for name, path in paths.items()}
    return outputs_of(ctms, paths, Comparison())


@pytest.mark.parametrize("alignment", ["times", "words", "nist"])
def test_every_system_is_a_path_of_the_network(tmp_path, alignment):
    random = np.random.default_rng(0)
    for _ in range(40):
        files = random_files(tmp_path, random, 4)
        outputs = read_outputs(files)
        if alignment == "nist":
            slots = align_in_order(outputs, list(files))
        else:
            slots = align_outputs(outputs, alignment == "times", files)
        rover = Rover(slots, None, None, {})
        for system, track in np.argwhere(outputs.has_track):
            lattice = rover.lattice(*slots.offsets[track : track + 2])
            lattice.check()
            readings = {tuple(filter(None, lattice.words[list(path)])) for path in paths(lattice)}
            assert tuple(outputs.words[slice(*outputs.offsets[system, track:][:2])]) in readings


@pytest.mark.parametrize("rule", [None, NistRule("maxconf", 0.5, None, [])])
def test_any_order_gives_the_same_words_with_rising_starts(tmp_path, rule):
    random = np.random.default_rng(1)
    for _ in range(15):
        results = set()
        for order in itertools.permutations(random_files(tmp_path, random, 30).values()):
            files = dict(zip("abcd", order, strict=False))
            slots = align_outputs(read_outputs(files), True, files)
            results.add("".join(Rover(slots, rule, None, {}).combined(Calibration()).lines()))
        [result] = results
        rows = [line.split() for line in result.splitlines()]
        assert rows == sorted(rows, key=lambda row: (row[0], float(row[2])))
        assert all(float(row[3]) >= 0 and 0 < float(row[5]) < 1 for row in rows)


def test_error_rates_follow_from_agreement():
    random, rates = np.random.default_rng(0), [0.05, 0.1, 0.2, 0.4]
    truth, wrong = random.integers(1, 500, (20000, 1)), random.integers(1, 500, (20000, 4))
    words = np.where(random.random((20000, 4)) < rates, wrong, truth)
    assert error_rates(words, words > 0) == pytest.approx(rates, abs=0.01)
