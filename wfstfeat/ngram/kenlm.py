"""KenLM's binary files, read in place."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from wfstfeat._ext.ngram import Kenlm
from wfstfeat.arrays import floats
from wfstfeat.formats.language.arpa import COST_PER_LOG10
from wfstfeat.formats.language.kenlm import read_layout
from wfstfeat.formats.storage.container import damage_reported, require
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START
from wfstfeat.ngram.contents import Contents, id_of

_FILLED_IN_LOG10 = -100  # what KenLM gives to an <unk> that the ARPA file lacked


def read_kenlm(path: Path, data: memoryview) -> Contents:
    layout = read_layout(path, data)
    words, unigrams = layout.vocabulary, layout.levels[0]
    logs = np.ndarray(len(words), "<f4", data, unigrams.offset, (unigrams.entry_bits // 8,))
    with damage_reported(path):
        require(np.isfinite(logs[logs != -np.inf]).all(), "a probability is not a number")
    if not layout.is_trie:
        logs = -abs(logs)  # the sign bit is a flag
    costs = floats(np.clip(logs, _FILLED_IN_LOG10, 1e30).astype(float) * COST_PER_LOG10)
    if logs[0] == _FILLED_IN_LOG10:
        costs[0] = np.inf
    marks = id_of(SENTENCE_START, words), id_of(SENTENCE_END, words)
    kernel = Kenlm(data, len(words), *marks, layout.is_trie, list(map(asdict, layout.levels)))
    counts = (int(np.isfinite(costs).sum()), *layout.counts[1:])
    return Contents(f"KenLM {layout.structure}", words, counts, costs, kernel, data)
