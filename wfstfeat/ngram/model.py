"""A back-off n-gram model, from whichever kind of file holds it."""

from pathlib import Path

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.formats.language.arpa import ArpaReader
from wfstfeat.formats.storage.files import mapped, open_input
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.ngram.contents import Contents
from wfstfeat.ngram.store import compile_ngrams, read_store, store_of


class LanguageModel:
    """Threads share it. It pickles as its path, so another process maps the same file."""

    def __init__(self, path: Path, contents: Contents) -> None:
        self.path = path  # as the user named it
        self.order = len(contents.counts)
        self.vocabulary = contents.vocabulary  # by word id
        self.unigram_costs: Floats = contents.unigram_costs  # infinite for a word that has none
        self.unknown = _unknown_id(contents)
        self._contents = contents

    def reader(self) -> object:
        """A new capsule with an LmReader (cython_ext/language_model.h), for one thread."""
        return self._contents.kernel.reader(True)

    def __reduce__(self) -> tuple[object, ...]:
        return open_language_model, (self.path.absolute(),)


def _unknown_id(contents: Contents) -> int | None:
    ids = (i for i, word in enumerate(contents.vocabulary) if word.lower() == UNKNOWN_WORD)
    return next((i for i in ids if contents.unigram_costs[i] < np.inf), None)


def open_language_model(path: Path) -> LanguageModel:
    with open_input(path) as file:
        if file.peek(32).startswith(b"wfstfeat "):
            return LanguageModel(path, read_store(path, mapped(file)))
        arpa = ArpaReader(path, file)
        return LanguageModel(path, store_of(compile_ngrams(arpa.blocks(), arpa.vocabulary, path)))
