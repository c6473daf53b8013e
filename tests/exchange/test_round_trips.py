"""Random lattices through each format and back."""

import math
from dataclasses import replace

import numpy as np
import pytest
import pywrapfst

from tests.oracles import lattice_fst, paths, random_lattice, word_sequences
from wfstfeat.arrays import floats
from wfstfeat.exchange.draft import END, START, Draft
from wfstfeat.exchange.exporting import export_lattices
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.archive import LatticeArchive, write_lattices
from wfstfeat.lattice.operations import n_best

WORDS = ("<eps>", "'em", 'a"b\\c=d', "naïve")
KEYS = ("../up", "7", ".x%41", "é")


def stored(random, path):
    """With one more column, and with words and ids that are hard to write."""
    lattices = [random_lattice(random) for _ in KEYS]
    weights = {"am": 0.25, "lm": 0.75, "words": -0.5, "feat": 2.0}
    schema = replace(lattices[0].schema, words=WORDS, weights=weights)
    with write_lattices(path, schema) as store:
        for key, lattice in zip(KEYS, lattices, strict=True):
            costs = floats(np.column_stack([lattice.costs, random.normal(size=lattice.n_arcs)]))
            store(replace(lattice, schema=schema, origin=Origin(key, key), costs=costs))
    return LatticeArchive(path)


def listed(lattices, scale, part):
    """Each lattice's word sequences, with their weighted costs and some part of each word."""
    return {
        (lattice.origin.utterance, *(word[:part] for word in found.words)): scale
        * sum(lattices.schema.weights[name] * cost for name, cost in found.costs.items())
        for lattice in lattices
        for found in n_best(lattice, 1000)
    }


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("form", "output", "scale", "part"),
    [
        ("wfstfeat", "a.lat.xz", 1, 4),
        ("kaldi", "lat.1.gz", 1, 3),
        ("kaldi-text", "lat.txt", 1, 3),
        ("slf", "out", 0.75, 4),
        ("slf-start", "out", 0.75, 4),
        ("fst", "out", 1, 1),
        ("fst-const", "out", 1, 1),
        ("fst-text", "out", 1, 1),
    ],
)
def test_words_costs_times_and_phones_come_back(form, output, scale, part, seed, tmp_path):
    original = stored(np.random.default_rng(seed), tmp_path / "original")
    export_lattices(original, tmp_path / output, form, None)
    foreign = Foreign(words=next(tmp_path.glob("*.words.txt"), None))
    copy = open_lattices([tmp_path / output], foreign, {"am": 0.25} if "kaldi" in form else {})
    assert listed(copy, scale, part) == pytest.approx(listed(original, 1, part), abs=1e-4)
    if "slf" in form:
        assert set(copy.schema.columns) == set(original.schema.columns)
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) <= 1 + len(KEYS)
    assert not (tmp_path.parent / "up.slf").exists()


@pytest.mark.parametrize("form", ["fst", "fst-const", "fst-text"])
def test_openfst_reads_what_we_write(form, tmp_path):
    original = stored(np.random.default_rng(0), tmp_path / "original")
    export_lattices(original, tmp_path / "out", form, None)
    [path] = (tmp_path / "out").glob("7.*")
    if form == "fst-text":
        symbols = pywrapfst.SymbolTable()
        for word in WORDS:
            symbols.add_symbol(word)
        compiler = pywrapfst.Compiler(isymbols=symbols, osymbols=symbols)
        compiler.write(path.read_text())
        theirs = compiler.compile()
    else:
        theirs = pywrapfst.convert(pywrapfst.Fst.read(str(path)), "vector")
    assert theirs.verify()
    expected = word_sequences(lattice_fst(list(original)[1]))
    assert word_sequences(theirs) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_any_acyclic_graph_becomes_a_sound_lattice_of_the_same_paths(seed):
    random, schema = np.random.default_rng(seed), random_lattice(np.random.default_rng(0)).schema
    names = random.permutation(8) * 1000
    pairs = [names[np.sort(random.choice(8, 2, False))] for _ in range(14)]
    pairs += [(START, pairs[0][0]), (pairs[0][1], END), (names[6], END), (START, names[2])]
    sources, targets = np.array(pairs)[random.permutation(len(pairs))].T
    words, costs = (
        random.integers(0, 4, len(pairs), np.int32),
        random.integers(0, 2, (len(pairs), 2)),
    )

    def walk(node):
        if node == END:
            return [((), 0)]
        return [
            ((words[arc],) * bool(words[arc]) + rest, costs[arc, 0] + total)
            for arc in np.flatnonzero(sources == node)
            for rest, total in walk(targets[arc])
        ]

    lengths = random.integers(0, 2, len(pairs))
    lattice = Draft("u", "", schema, sources, targets, words, 1.0 * costs, lengths).lattice()
    lattice.check()
    found = [
        (tuple(filter(None, lattice.words[list(p)])), math.fsum(lattice.costs[list(p), 0]))
        for p in paths(lattice)
    ]
    assert sorted(found) == sorted(walk(START))
