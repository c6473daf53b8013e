"""Back-off n-gram models in the ARPA format."""

import io
import math
import re
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from wfstfeat._ext.arpa import EntryParser
from wfstfeat.arrays import Doubles, Ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.line_blocks import line_blocks
from wfstfeat.formats.storage.files import open_input, read_lines
from wfstfeat.formats.storage.outputs import open_output

_COUNT = re.compile(r"ngram\s+(\d{1,20})\s*=\s*(\d{1,20})", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d{1,20})-grams:", re.IGNORECASE)
_BLOCK_LINES = 1 << 16

COST_PER_LOG10 = -math.log(10)
NEVER = -99 * COST_PER_LOG10  # the cost that stands for a probability of zero


@dataclass(frozen=True)
class Ngrams:
    """The n-grams of one order."""

    words: Ints  # count x order
    costs: Doubles
    backoff_costs: Doubles


@dataclass(frozen=True)
class NgramTable:
    vocabulary: tuple[str, ...]
    orders: tuple[Ngrams, ...]  # unigrams first


class ArpaReader:
    """Reads an open ARPA file once, a block at a time, so that a large one need not be held."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        self._path, self._blocks, self._parser = path, line_blocks(path, file), EntryParser()
        self._block, self._first_line, self._position = b"", 1, 0
        self._found: Counter[int] = Counter()  # entries, by order

    def vocabulary(self) -> tuple[str, ...]:
        """The words read so far, in order of first appearance."""
        return self._parser.vocabulary()

    def _has_more(self) -> bool:
        if self._position == len(self._block):
            self._first_line, self._block = next(self._blocks, (0, b""))
            self._position = 0
        return bool(self._block)

    def _take_line(self) -> str:
        begin, self._position = self._position, self._block.index(b"\n", self._position) + 1
        line = self._block[begin : self._position].decode()
        return line.rstrip("\x1a\n").strip()  # DOS tools end a file with Ctrl-Z

    def _error(self, expected: str, line: str) -> WfstfeatError:
        """About the line that was taken last."""
        number = self._first_line + self._block.count(b"\n", 0, self._position) - 1
        return WfstfeatError(f"{self._path}:{number}: expected {expected}, found {line[:200]!r}")

    def _read_counts(self) -> tuple[dict[int, int], str]:
        """The declared counts, and the line after them. Prose above them may mention \\data\\."""
        counts: dict[int, int] = {}
        in_header = False
        while self._has_more():
            if not (line := self._take_line()):
                continue
            if in_header and (match := _COUNT.fullmatch(line)):
                counts[int(match[1])] = int(match[2])
            elif counts:
                return counts, line
            else:
                in_header = line.lower() == "\\data\\"
        raise WfstfeatError(
            f"{self._path}: has no \\data\\ section with n-grams; expected an ARPA file"
        )

    def _parse(self, text: bytes, begin: int, order: int) -> tuple[int, Ngrams]:
        end, words, log_probs, backoffs = self._parser.parse(text, begin, order)
        self._found[order] += len(words)
        return end, Ngrams(words, log_probs * COST_PER_LOG10, backoffs * COST_PER_LOG10)

    def _read_section(self, order: int) -> Generator[Ngrams, None, str]:
        """Yield one order's entries, and return the line that ends them."""
        while self._has_more():
            self._position, ngrams = self._parse(self._block, self._position, order)
            yield ngrams
            if self._position == len(self._block):
                continue
            line = self._take_line()
            if line.startswith("\\"):
                return line
            # The line may be blank, or an entry, once Unicode's spaces are off its ends.
            end, ngrams = self._parse(f"{line}\n".encode(), 0, order)
            if not end:
                raise self._error(
                    f"a log probability, {order} word(s) and an optional back-off", line
                )
            yield ngrams
        raise WfstfeatError(f"{self._path}: ends before \\end\\; make or copy it again")

    def blocks(self) -> Iterator[Ngrams]:
        """In the file's order. Each section gives at least one block, which may be empty."""
        declared, heading = self._read_counts()
        order = 0
        while heading.lower() != "\\end\\":
            order += 1
            if not (match := _SECTION.fullmatch(heading)) or int(match[1]) != order:
                raise self._error(f"\\{order}-grams: or \\end\\", heading)
            heading = yield from self._read_section(order)
        for order, count in declared.items():
            if count and not self._found[order]:
                raise WfstfeatError(f"{self._path}: declares {count} {order}-grams, and holds none")
        if not self._found.total():
            raise WfstfeatError(f"{self._path}: holds no n-grams")

    def table(self) -> NgramTable:
        sections = groupby(self.blocks(), lambda ngrams: ngrams.words.shape[1])
        orders = tuple(_joined(list(blocks)) for _, blocks in sections)
        return NgramTable(self.vocabulary(), orders)


def _joined(blocks: list[Ngrams]) -> Ngrams:
    return Ngrams(
        np.concatenate([block.words for block in blocks]),
        np.concatenate([block.costs for block in blocks]),
        np.concatenate([block.backoff_costs for block in blocks]),
    )


def read_arpa(path: Path) -> NgramTable:
    with open_input(path) as file:
        return ArpaReader(path, file).table()


def is_arpa(path: Path) -> bool:
    return any(line.lower() == "\\data\\" for _, line in islice(read_lines(path), 100))


def write_arpa(path: Path | None, table: NgramTable) -> None:
    with open_output(path) as file:
        counts = (f"ngram {n}={len(ngrams.costs)}\n" for n, ngrams in enumerate(table.orders, 1))
        file.write(f"\\data\\\n{''.join(counts)}".encode())
        vocabulary = np.array(table.vocabulary, object)
        for order, ngrams in enumerate(table.orders, 1):
            file.write(f"\n\\{order}-grams:\n".encode())
            for first in range(0, len(ngrams.costs), _BLOCK_LINES):
                block = slice(first, first + _BLOCK_LINES)
                rows = zip(
                    np.minimum(ngrams.costs[block] / COST_PER_LOG10, 0).tolist(),
                    map(" ".join, vocabulary[ngrams.words[block]].tolist()),
                    (ngrams.backoff_costs[block] / COST_PER_LOG10).tolist(),
                    strict=True,
                )
                lines = (f"{p:.7g}\t{w}\t{b:.7g}\n" if b else f"{p:.7g}\t{w}\n" for p, w, b in rows)
                file.write("".join(lines).encode())
        file.write(b"\n\\end\\\n")
