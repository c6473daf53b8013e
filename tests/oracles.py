"""Slow, obvious versions of what the fast code does."""

import math
import struct

import numpy as np
import pywrapfst

from wfstfeat.arrays import floats, ints, offsets_of
from wfstfeat.formats.toolkits.openfst import Fst, fst_to_bytes
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice, Schema


def to_openfst(fst):
    return pywrapfst.Fst.read_from_string(fst_to_bytes(fst))


def word_sequences(fst, beam=math.inf):
    """Each word sequence of an acyclic FST within `beam` of the best, with its lowest cost."""
    words = fst.copy().connect().project("output")
    if beam < math.inf:
        words.prune(weight=beam + 0.01)
    words = pywrapfst.determinize(words.rmepsilon(), delta=1e-7)
    found = {}

    def walk(state, labels, cost):
        if float(words.final(state)) < math.inf:
            found[labels] = cost + float(words.final(state))
        for arc in words.arcs(state):
            walk(arc.nextstate, (*labels, arc.olabel), cost + float(arc.weight))

    if words.num_states():
        walk(words.start(), (), 0.0)
    return found


def lattice_fst(lattice, weights=None):
    final_costs = np.append(np.full(lattice.n_nodes - 1, np.inf), 0)
    arcs = (lattice.sources, lattice.targets, lattice.words, lattice.words)
    return to_openfst(Fst(0, final_costs, *arcs, lattice.weighted_costs(weights)))


def search_space(graph, log_scores, weights):
    """All paths through a graph that read the scores, by OpenFst's composition."""
    rows = [
        (t, t + 1, unit + 1, unit + 1, -weights["am"] * score)
        for (t, unit), score in np.ndenumerate(log_scores)
    ]
    frames = to_openfst(Fst.from_rows(0, [math.inf] * len(log_scores) + [0], rows))
    return pywrapfst.compose(frames, to_openfst(graph.to_fst(weights)).arcsort("ilabel"))


def paths(lattice, node=0):
    """Every path, as a tuple of arcs."""
    if node == lattice.n_nodes - 1:
        return [()]
    arcs = np.flatnonzero(lattice.sources == node).tolist()
    return [(arc, *rest) for arc in arcs for rest in paths(lattice, lattice.targets[arc])]


def ngram_cost(entries, order, words):
    """A sentence's cost by the definition of back-off. `entries` maps n-grams to their two logs."""

    def log10(history, word):
        if (*history, word) in entries:
            return entries[(*history, word)][0]
        return entries.get(history, (0, 0))[1] + log10(history[1:], word)

    padded = ("<s>", *words, "</s>")
    logs = (log10(padded[max(0, i - order + 1) : i], padded[i]) for i in range(1, len(padded)))
    return -math.log(10) * sum(logs)


def random_ngrams(random, words, order):
    """Entries for `ngram_cost`, and their ARPA text. Some lack a history, some a suffix."""
    entries = {(word,): None for word in ("<s>", "</s>", *words)}
    for length in range(2, order + 1):
        for _ in range(3 * len(words)):
            ngram = [str(word) for word in random.choice(words, length)]
            ngram[0] = "<s>" if random.random() < 0.25 else ngram[0]
            ngram[-1] = "</s>" if random.random() < 0.25 else ngram[-1]
            entries[tuple(ngram)] = None
    entries = {
        ngram: (round(-random.uniform(0.1, 2), 3), round(random.uniform(-1, 0.2), 3))
        for ngram in entries
    }
    sections = [[n for n in entries if len(n) == length] for length in range(1, order + 1)]
    text = "\\data\\\n" + "".join(f"ngram {i}={len(s)}\n" for i, s in enumerate(sections, 1))
    for length, section in enumerate(sections, 1):
        text += f"\n\\{length}-grams:\n"
        text += "".join(f"{entries[n][0]}\t{' '.join(n)}\t{entries[n][1]}\n" for n in section)
    return entries, text + "\n\\end\\\n"


def random_lattice(random, n_nodes=7, n_arcs=16):
    """Words a, b and c and pauses, each with one or two of the phones SIL, SPN, X and Y."""
    frames = np.append(0, np.cumsum(random.integers(4, 9, n_nodes - 1)))
    pairs = [(node, node + 1) for node in range(n_nodes - 1)]
    pairs += [tuple(sorted(random.choice(n_nodes, 2, False))) for _ in range(n_arcs - len(pairs))]
    sources, targets = ints(sorted(pairs)).T
    words = ints(random.integers(0, 4, n_arcs))
    spellings = [[(0, 4, 0)], [(2, 3, 0)], [(2, 0, 0), (3, 2, 2)], [(3, 0, 0), (3, 2, 2)]]
    segments = [
        (phone, position, frames[source] + delay)
        for source, word in zip(sources, words, strict=True)
        for phone, position, delay in spellings[word]
    ]
    weights = {"am": 0.5, "lm": 1.0, "words": 0.0}
    lattice = Lattice(
        Schema(("<eps>", "a", "b", "c"), ("SIL", "SPN", "X", "Y"), weights, 0.01),
        Origin("u", "u"),
        True,
        *map(ints, (frames, sources, targets, words)),
        floats(np.column_stack([random.uniform(0, 5, (n_arcs, 2)), words != 0])),
        offsets_of([len(spellings[word]) for word in words]),
        ints(segments),
    )
    lattice.check()
    return lattice


def kaldi_model(path, n_phones):
    """Write a Kaldi GMM of one-state phones. Phone p loops by id 2p - 1, and enters by 2p."""

    def integer(value):
        return struct.pack("<bi", 4, value)

    def integers(values):
        return integer(len(values)) + ints(values).tobytes()

    def reals(values):
        values = floats(values)
        shape = b"".join(map(integer, values.shape))
        return (b"FV " if values.ndim == 1 else b"FM ") + shape + values.tobytes()

    half = struct.pack("<bf", 4, 0.5)
    parts = [b"\0B<TransitionModel> <Topology> ", integers(range(1, n_phones + 1))]
    parts += [integers([-1] + [0] * n_phones), integer(1), integer(2), integer(0), integer(2)]
    parts += [integer(0), half, integer(1), half, integer(-1), integer(0)]
    parts += [b"</Topology> <Triples> ", integer(n_phones)]
    parts += [integer(p + 1) + integer(0) + integer(p) for p in range(n_phones)]
    parts += [b"</Triples> <LogProbs> ", reals([0] * (2 * n_phones + 1)), b"</LogProbs> "]
    parts += [b"</TransitionModel> <DIMENSION> ", integer(2), b"<NUMPDFS> ", integer(n_phones)]
    for pdf in range(n_phones):
        means = np.array([[pdf, np.frombuffer(b"\r\n\x01A", "<f4")[0]]])
        constant = -np.log(2 * np.pi) - (means**2).sum(axis=1) / 2
        parts += [b"<DiagGMM> <GCONSTS> ", reals(constant), b"<WEIGHTS> ", reals([1])]
        parts += [
            b"<MEANS_INVVARS> ",
            reals(means),
            b"<INV_VARS> ",
            reals([[1, 1]]),
            b"</DiagGMM> ",
        ]
    path.write_bytes(b"".join(parts))
    return path
