"""A back-off n-gram model, from whichever kind of file holds it."""

import io
import logging
import re
import zlib
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.errors import MissingFileError, WfstfeatError
from wfstfeat.formats.language.arpa import ArpaReader, Ngrams, NgramTable, is_arpa
from wfstfeat.formats.language.binary_models import KENLM_MAGIC, SPHINX_ADVICE, SPHINX_MAGIC
from wfstfeat.formats.storage.cache import Cache, settled_version
from wfstfeat.formats.storage.container import damage_reported, kind_in
from wfstfeat.formats.storage.files import head_of, mapped, marked_encoding, open_input, version_of
from wfstfeat.formats.toolkits.openfst import FST_MAGIC
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.ngram.contents import Contents
from wfstfeat.ngram.kenlm import read_kenlm
from wfstfeat.ngram.store import KIND, compile_ngrams, read_store
from wfstfeat.settings import settings, using_settings

log = logging.getLogger(__name__)

_HEAD_BYTES = 64
_SMALLEST_CACHED_BYTES = 1 << 19  # a smaller ARPA file compiles in hundredths of a second
_COMPILED = Cache(".ngram", "compiled language model")
_EXPECTED = "give an ARPA file, a KenLM binary, or the output of `wfstfeat lm --compile`"


class LanguageModel:
    """Threads share it. It pickles as its path, so another process maps the same file."""

    def __init__(self, path: Path, contents: Contents, file: Path | None = None) -> None:
        """`file` is where the model can be opened again. One from a pipe has no such place."""
        self.path = path  # as the user named it
        self.layout = contents.layout
        self.order = len(contents.counts)
        self.counts = contents.counts  # of n-grams, by order
        self.vocabulary = contents.vocabulary  # by word id
        self.unigram_costs: Floats = contents.unigram_costs  # infinite for a word that has none
        self.unknown = _unknown_id(contents)
        self._contents, self._file, self._encoding = contents, file, settings().encoding

    def reader(self, pays_ahead: bool = True) -> object:
        """A new capsule with an LmReader (cython_ext/language_model.h), for one thread.

        Without `pays_ahead`, each step costs just its own word, and there may be more states.
        A reader raises ValueError for a damaged file, so use it within `damage_reported(path)`.
        """
        return self._contents.kernel.reader(pays_ahead)

    @property
    def lists_successors(self) -> bool:
        """Whether a reader can list the words that follow a history. KenLM's files cannot."""
        return kind_in(self._contents.data) == KIND

    def table(self) -> NgramTable:
        """All its n-grams, with the histories and suffixes that compiling filled in."""
        if self.layout.endswith("probing") and sum(self.counts) > 10**6:
            log.info(f"{self.path}: recovering its n-grams from their hashes, which takes minutes")
        with damage_reported(self.path):
            try:
                listed = self._contents.kernel.ngrams()
            except OverflowError:
                raise WfstfeatError(
                    f"{self.path}: KenLM's probing files hold only hashes of their n-grams, and "
                    "this one is too large to recover them; give its ARPA file or a KenLM trie"
                ) from None
        words, costs, backoff_costs = listed[0]
        is_given = self.unigram_costs[words[:, 0]] < np.inf  # not an <unk> that KenLM filled in
        listed[0] = words[is_given], costs[is_given], backoff_costs[is_given]
        orders = (Ngrams(w, c.astype(float), b.astype(float)) for w, c, b in listed)
        return NgramTable(self.vocabulary, tuple(orders))

    def save(self, path: Path | None) -> None:
        """Write it as our compiled file."""
        is_ours = kind_in(self._contents.data) == KIND
        compiled = self if is_ours else compile_table(self.table(), self.path)
        compiled._contents.save(path)

    def compiled(self) -> memoryview:
        """The bytes of its binary file, which `model_in_memory` reads."""
        return self._contents.data

    def _fingerprint(self) -> int:
        return zlib.crc32(self.unigram_costs.data, zlib.crc32("\n".join(self.vocabulary).encode()))

    def __reduce__(self) -> tuple[object, ...]:
        source = self._file or bytes(self._contents.data)
        return _unpickled, (self.path, source, self._encoding, self._fingerprint())


def _unpickled(
    path: Path, source: Path | bytes, encoding: str | None, fingerprint: int
) -> LanguageModel:
    with using_settings(encoding=encoding):
        if isinstance(source, bytes):
            return model_in_memory(path, memoryview(source))
        try:
            model = open_language_model(source)
        except FileNotFoundError:
            raise MissingFileError(
                f"{source}: is absent; every process needs the language model at this path"
            ) from None
    if model._fingerprint() != fingerprint:
        raise WfstfeatError(f"{path}: has changed since it was opened; run the command again")
    model.path = path
    return model


def _unknown_id(contents: Contents) -> int | None:
    ids = (i for i, word in enumerate(contents.vocabulary) if word.lower() == UNKNOWN_WORD)
    return next((i for i in ids if contents.unigram_costs[i] < np.inf), None)


def _is_binary(path: Path, file: io.BufferedReader) -> bool:
    """Whether it is a binary model, and not text. A file of another known kind is an error."""
    head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
    if head.startswith(KENLM_MAGIC) or (kind := kind_in(head)) == KIND:
        return True
    if kind:
        complaint = f"is a {kind} file, not a language model; {_EXPECTED}"
    elif re.match(SPHINX_MAGIC, head):
        complaint = SPHINX_ADVICE
    elif head.startswith(FST_MAGIC):
        complaint = f"is an OpenFst file, not an n-gram model; {_EXPECTED}"
    elif head.startswith(b"version https://git-lfs."):
        complaint = "is a Git LFS pointer, not the model itself; fetch that with `git lfs pull`"
    elif not head:
        complaint = "is empty; make or copy it again"
    elif b"\0" in head.rstrip(b"\0") and not marked_encoding(head):
        complaint = f"holds binary data that is no language model; {_EXPECTED}"
    else:
        return False
    raise WfstfeatError(f"{path}: {complaint}")


def _read_binary(path: Path, data: memoryview) -> Contents:
    return read_store(path, data) if kind_in(data) else read_kenlm(path, data)


def model_in_memory(name: Path, data: memoryview) -> LanguageModel:
    """From the bytes of our compiled file, or of a KenLM binary."""
    return LanguageModel(name, _read_binary(name, data))


def _compiled(path: Path, file: io.BufferedReader) -> Contents:
    arpa = ArpaReader(path, file)
    return read_store(path, compile_ngrams(arpa.blocks(), arpa.vocabulary, path))


def _cached(path: Path) -> Contents:
    version = settled_version(path)

    def build() -> Contents:
        log.info(f"{path}: compiling it; later runs will find it in the cache")
        with open_input(path) as file:
            contents = _compiled(path, file)
        if version_of(path) != version:
            raise WfstfeatError(f"{path}: changed while it was read; run the command again")
        return contents

    def load(cached: Path) -> Contents:
        with cached.open("rb") as file:
            return read_store(cached, mapped(file))

    ingredients = [str(path.resolve()), version, settings().encoding]
    return _COMPILED.fetch(ingredients, build, Contents.save, load)


def open_language_model(path: Path, *, uses_cache: bool = True) -> LanguageModel:
    """Our compiled file, a KenLM binary, or an ARPA file, which is compiled on first use."""
    is_file = str(path) != "-" and path.is_file()
    with open_input(path) as file:
        if _is_binary(path, file):
            contents = _read_binary(path, mapped(file))
        elif uses_cache and is_file and path.stat().st_size >= _SMALLEST_CACHED_BYTES:
            contents = _cached(path)
        else:
            contents = _compiled(path, file)
    return LanguageModel(path, contents, path.resolve() if is_file else None)


def compile_table(table: NgramTable, name: Path) -> LanguageModel:
    """A model in memory. `name` is for messages."""
    data = compile_ngrams(table.orders, lambda: table.vocabulary, name)
    return LanguageModel(name, read_store(name, data))


def read_ngram_table(path: Path) -> NgramTable:
    """The n-grams of any model. Those of an ARPA file keep their order and all their digits."""
    with open_input(path) as file:
        if not _is_binary(path, file):
            return ArpaReader(path, file).table()
        return LanguageModel(path, _read_binary(path, mapped(file))).table()


def is_language_model(path: Path) -> bool:
    """Whether a file is meant as a model, and not as a text to estimate one from."""
    head = head_of(path, _HEAD_BYTES)
    is_binary = kind_in(head) or head.startswith(KENLM_MAGIC) or re.match(SPHINX_MAGIC, head)
    return bool(is_binary) or is_arpa(path)
