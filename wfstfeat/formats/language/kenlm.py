"""The layout of KenLM's binary files, format version 5.

A file is a header, the vocabulary's hashes, a table for each order, and then the words. No offset
is stored: each follows from the counts in the header. cython_ext/kenlm_tables.h reads the tables.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported, require, require_names
from wfstfeat.formats.storage.files import decode_name

_VERSION = re.compile(rb"mmap lm \S+ (?:format version (\d+)|(incomplete))\n")
_TEST_VALUES_OFFSET = 56
_TEST_VALUES = struct.pack("<3f3IQ", 0, 1, -0.5, 1, 2**32 - 1, 0, 1)
_PARAMETERS_OFFSET = _TEST_VALUES_OFFSET + len(_TEST_VALUES)
_PARAMETERS = "<B3xfI?3xI"  # order, buckets for each entry, structure, has words, its version
_STRUCTURES = (
    "probing",
    "rest-probing",
    "trie",
    "quantised trie",
    "array trie",
    "quantised array trie",
)
_QUANTISATION_VERSION, _MOST_QUANTISED_BITS = 2, 25


@dataclass(frozen=True)
class Level:
    """The table of one order. KenlmLevel in kenlm_tables.h explains the fields."""

    offset: int
    n_entries: int
    entry_bits: int
    word_bits: int = 0
    prob_bits: int = 0
    backoff_bits: int = 0
    pointer_bits: int = 0
    prob_table: int = 0
    backoff_table: int = 0
    high_table: int = 0
    n_highs: int = 0


@dataclass(frozen=True)
class Layout:
    structure: str
    counts: tuple[int, ...]
    levels: tuple[Level, ...]
    vocabulary: tuple[str, ...]  # word 0 is always <unk>

    @property
    def is_trie(self) -> bool:
        return "trie" in self.structure


class _Cursor:
    """Walks through the file's parts, and finds out if the file ends inside one."""

    def __init__(self, path: Path, data: memoryview) -> None:
        self._path, self._data, self.position = path, data, 0

    def cut_off(self) -> WfstfeatError:
        return WfstfeatError(
            f"{self._path}: is a KenLM file that is cut off at byte {len(self._data)}; "
            "make or copy it again"
        )

    def skip(self, size: int) -> int:
        """Return where the skipped part begins."""
        begin, self.position = self.position, self.position + size
        if self.position > len(self._data):
            raise self.cut_off()
        return begin

    def read(self, layout: str) -> tuple[int, ...]:
        return struct.unpack_from(layout, self._data, self.skip(struct.calcsize(layout)))


def _probing_levels(
    cursor: _Cursor, counts: Sequence[int], multiplier: float, has_rest_costs: bool
) -> tuple[int, list[Level]]:
    """The number of words, and the tables."""
    require(1 <= multiplier < 1e6, f"it has {multiplier} buckets for each n-gram")

    def table(count: int, entry_bytes: int) -> Level:
        n_buckets = max(count + 1, int(np.float32(multiplier) * np.float32(count)))
        return Level(cursor.skip(n_buckets * entry_bytes), n_buckets, 8 * entry_bytes)

    _, n_words = cursor.read("<II")
    table(counts[0], 12)  # the hashes of the words
    weight_bytes = 12 if has_rest_costs else 8
    n_unigrams = counts[0] + 1  # there is room for an <unk> that the model lacked
    unigrams = Level(cursor.skip(n_unigrams * weight_bytes), n_unigrams, 8 * weight_bytes)
    middle = [table(count, 8 + weight_bytes) for count in counts[1:-1]]
    return n_words, [unigrams, *middle, table(counts[-1], 12)]


def _weight_fields(cursor: _Cursor, order: int, is_quantised: bool) -> list[Level]:
    """For each order above unigrams, a level with only the fields about its weights."""
    prob_bits, backoff_bits = 31, 32
    if is_quantised:
        version, prob_bits, backoff_bits = cursor.read("<3B5x")
        require(version == _QUANTISATION_VERSION, f"its quantisation has version {version}")
        require(max(prob_bits, backoff_bits) <= _MOST_QUANTISED_BITS, "it has too many bins")
    levels = []
    for n in range(2, order + 1):
        level = Level(0, 0, 0, prob_bits=prob_bits, backoff_bits=backoff_bits if n < order else 0)
        if is_quantised:
            level = replace(level, prob_table=cursor.skip(4 << prob_bits))
        if is_quantised and n < order:
            level = replace(level, backoff_table=cursor.skip(4 << backoff_bits))
        levels.append(level)
    return levels


def _with_high_table(cursor: _Cursor, level: Level, n_longer: int) -> Level:
    """An array trie moves as many of the pointers' high bits into a table as saves most space."""
    begin = cursor.position
    version, most_bits = cursor.read("<2B")
    require(version == 0, f"its pointer compression has version {version}")
    bits = level.pointer_bits
    n_moved = min(
        range(min(bits, most_bits) + 1),
        key=lambda moved: 64 * (n_longer >> (bits - moved)) - (level.n_entries + 1) * moved,
    )
    n_highs = (n_longer >> (bits - n_moved)) + 1
    cursor.skip(8 * n_highs + 13)  # an 8-byte header, and 7 bytes of room for alignment
    high_table = begin + -begin % 8 + 8
    return replace(level, pointer_bits=bits - n_moved, high_table=high_table, n_highs=n_highs)


def _trie_levels(cursor: _Cursor, counts: Sequence[int], structure: str) -> tuple[int, list[Level]]:
    """The number of words, and the tables. Each table has a spare entry for its last pointer."""
    (n_hashes,) = cursor.read("<Q")
    cursor.skip(8 * counts[0])
    weights = _weight_fields(cursor, len(counts), "quantised" in structure)
    levels = [Level(cursor.skip(16 * (counts[0] + 2)), counts[0] + 1, 128)]
    for n, level in enumerate(weights, 1):
        level = replace(level, n_entries=counts[n], word_bits=counts[0].bit_length())
        if n + 1 < len(counts):
            level = replace(level, pointer_bits=counts[n + 1].bit_length())
            if "array" in structure:
                level = _with_high_table(cursor, level, counts[n + 1])
        bits = level.word_bits + level.prob_bits + level.backoff_bits + level.pointer_bits
        offset = cursor.skip(((counts[n] + 1) * bits + 7) // 8 + 8)
        levels.append(replace(level, offset=offset, entry_bits=bits))
    return n_hashes + 1, levels


def _check_version(path: Path, data: memoryview) -> None:
    match = _VERSION.match(bytes(data[:_TEST_VALUES_OFFSET]))
    if match and match[2]:
        raise WfstfeatError(f"{path}: is a KenLM file whose build did not finish; build it again")
    if match and int(match[1]) != 5:
        raise WfstfeatError(
            f"{path}: has KenLM's format version {int(match[1])}, and only version 5 is read; "
            "give its ARPA file, or run a current build_binary on that"
        )
    if len(data) >= _PARAMETERS_OFFSET and not (
        match and data[_TEST_VALUES_OFFSET:_PARAMETERS_OFFSET] == _TEST_VALUES
    ):
        raise WfstfeatError(
            f"{path}: is a KenLM file that is damaged, or from a big-endian or old 32-bit machine; "
            "give its ARPA file, or run build_binary on that again"
        )


def _read_words(cursor: _Cursor, data: memoryview, n_words: int) -> tuple[str, ...]:
    *words, _ = bytes(data[cursor.position :]).split(b"\0", n_words)
    require(not words or words[0] == b"<unk>", "its words are not where its counts put them")
    if len(words) < n_words:
        raise cursor.cut_off()
    require(all(words), "a word is empty")
    return require_names(w.decode() if w.isascii() else decode_name(w) for w in words)


def read_layout(path: Path, data: memoryview) -> Layout:
    _check_version(path, data)
    cursor = _Cursor(path, data)
    cursor.skip(_PARAMETERS_OFFSET)
    order, multiplier, number, has_words, version = cursor.read(_PARAMETERS)
    counts = cursor.read(f"<{order}Q")
    cursor.skip(-cursor.position % 8)
    with damage_reported(path):
        require(order >= 2 and max(counts) < 2**57, "its counts of n-grams are impossible")
        require(number < len(_STRUCTURES), f"it has the unknown structure {number}")
        structure = _STRUCTURES[number]
        require(version == int("trie" in structure), f"its {structure} has version {version}")
        if not has_words:
            raise WfstfeatError(
                f"{path}: is a KenLM file without its words, which `build_binary -v` leaves out; "
                "build it again without -v, or give its ARPA file"
            )
        if "trie" in structure:
            n_words, levels = _trie_levels(cursor, counts, structure)
        else:
            n_words, levels = _probing_levels(cursor, counts, multiplier, "rest" in structure)
        require(0 < n_words <= min(levels[0].n_entries, 2**31 - 1), "it has too many words")
        return Layout(structure, counts, tuple(levels), _read_words(cursor, data, n_words))
