"""Our compiled n-gram file. cython_ext/ngram_store.h describes its cells."""

import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from wfstfeat._ext.ngram import Builder, Store
from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.arpa import Ngrams
from wfstfeat.formats.storage.container import (
    Record,
    damage_reported,
    records_in,
    records_into,
    require,
    require_names,
)
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START
from wfstfeat.ngram.contents import Contents, id_of

KIND = "ngram"


def _records(
    blocks: Iterable[Ngrams], vocabulary: Callable[[], Sequence[str]], source: Path
) -> list[Record]:
    builder = Builder()
    try:
        for block in blocks:
            costs = (np.ascontiguousarray(c, float) for c in (block.costs, block.backoff_costs))
            builder.add(ints(block.words), *costs)
        words = vocabulary()
        cells, level_starts, counts, has_dead_ends, has_end = builder.finish(
            len(words), id_of(SENTENCE_END, words)
        )
    except OverflowError:
        raise WfstfeatError(
            f"{source}: is too large to compile, as the file would pass 8 GB; prune it, or "
            "convert it with KenLM's `build_binary trie`"
        ) from None
    outline = {
        "words": np.frombuffer("\n".join(words).encode(), np.uint8),
        "counts": counts,
        "level_starts": level_starts,
        "has_dead_ends": has_dead_ends,
        "has_end": has_end,
    }
    # The outline is a record of its own, so that its checksum is verified in a large file too.
    return [outline, {"cells": cells}]


def compile_ngrams(
    blocks: Iterable[Ngrams], vocabulary: Callable[[], Sequence[str]], source: Path
) -> memoryview:
    """The file's bytes. `vocabulary` is called after the last block, which may add words."""
    file = io.BytesIO()
    with records_into(file, KIND) as writer:
        for record in _records(blocks, vocabulary, source):
            writer.write(record)
    return memoryview(file.getvalue())


def _contents(records: Iterable[Record], data: memoryview) -> Contents:
    outline, body = records
    words = tuple(outline["words"].tobytes().decode().split("\n"))
    require_names(words)
    cells, counts = body["cells"], tuple(map(int, outline["counts"]))
    require(len(counts) == len(outline["level_starts"]), "its orders do not match")
    store = Store(
        cells,
        len(words),
        outline["level_starts"],
        id_of(SENTENCE_START, words),
        id_of(SENTENCE_END, words) if outline["has_end"] else -1,
        outline["has_dead_ends"],
    )
    unigram_costs = cells[: 2 * len(words) : 2].copy().view(np.float32)
    require((unigram_costs > -np.inf).all(), "a probability is not a number")
    return Contents("compiled", words, counts, unigram_costs, store, data)


def read_store(path: Path, data: memoryview) -> Contents:
    with damage_reported(path):
        return _contents(records_in(data, path, KIND), data)
