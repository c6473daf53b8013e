"""Back-off n-gram models in the ARPA format."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Doubles, Ints, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.storage.outputs import open_output

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d+)-grams:", re.IGNORECASE)
_COST_PER_LOG10 = -math.log(10)
_BLOCK_LINES = 1 << 16

NEVER = -99 * _COST_PER_LOG10  # the cost that stands for a probability of zero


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


def _read_counts(path: Path, lines: Iterator[tuple[int, str]]) -> tuple[dict[int, int], str]:
    """The declared counts, and the line after them. Prose above them may mention \\data\\."""
    counts: dict[int, int] = {}
    in_header = False
    for _, line in lines:
        if in_header and (match := _COUNT.fullmatch(line)):
            counts[int(match[1])] = int(match[2])
        elif counts:
            return counts, line
        else:
            in_header = line.lower() == "\\data\\"
    raise WfstfeatError(f"{path}: has no \\data\\ section with n-grams; expected an ARPA file")


def _read_section(
    path: Path, lines: Iterator[tuple[int, str]], order: int, ids: dict[str, int]
) -> tuple[Ngrams, str]:
    """One order's entries, and the line that ends them."""
    words, log_probs, backoffs = array("i"), array("d"), array("d")
    for number, line in lines:
        if line[0] == "\\":
            costs = (np.array(logs) * _COST_PER_LOG10 for logs in (log_probs, backoffs))
            return Ngrams(ints(words).reshape(-1, order), *costs), line
        fields = line.split()
        try:
            log_prob = float(fields[0])
            backoff = float(fields.pop()) if len(fields) == order + 2 else 0.0
            if len(fields) != order + 1 or not log_prob + backoff < math.inf:
                raise ValueError
        except ValueError:
            raise WfstfeatError(
                f"{path}:{number}: expected a log probability, {order} word(s) and an optional "
                f"back-off, found {line!r}"
            ) from None
        words.extend(map(ids.__getitem__, fields[1:]))
        log_probs.append(max(log_prob, -99))
        backoffs.append(max(backoff, -99))
    raise WfstfeatError(f"{path}: ends before \\end\\; make or copy it again")


def read_arpa(path: Path) -> NgramTable:
    lines = read_lines(path)
    counts, heading = _read_counts(path, lines)
    ids: dict[str, int] = defaultdict(count().__next__)
    orders: list[Ngrams] = []
    while heading.lower() != "\\end\\":
        order = len(orders) + 1
        if not (match := _SECTION.fullmatch(heading)) or int(match[1]) != order:
            raise WfstfeatError(f"{path}: expected \\{order}-grams: or \\end\\, found {heading!r}")
        ngrams, heading = _read_section(path, lines, order, ids)
        orders.append(ngrams)
    for order, declared in counts.items():
        if declared and not (0 < order <= len(orders) and len(orders[order - 1].costs)):
            raise WfstfeatError(f"{path}: declares {declared} {order}-grams, and holds none")
    if not ids:
        raise WfstfeatError(f"{path}: holds no n-grams")
    return NgramTable(tuple(ids), tuple(orders))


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
                    np.minimum(ngrams.costs[block] / _COST_PER_LOG10, 0).tolist(),
                    map(" ".join, vocabulary[ngrams.words[block]].tolist()),
                    (ngrams.backoff_costs[block] / _COST_PER_LOG10).tolist(),
                    strict=True,
                )
                lines = (f"{p:.7g}\t{w}\t{b:.7g}\n" if b else f"{p:.7g}\t{w}\n" for p, w, b in rows)
                file.write("".join(lines).encode())
        file.write(b"\n\\end\\\n")
