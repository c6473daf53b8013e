"""Reading, opening and querying an n-gram model, beside KenLM.

    python benchmarks/language_models.py ARPA [BUILD_BINARY]

ARPA is an uncompressed file. BUILD_BINARY is KenLM's program of that name, and is looked for on the
PATH. Without it, the rows that need KenLM's binary files are left out. Each figure comes from a new
process. Times leave out Python's imports, and peak memory includes mapped pages. The smaller model
has the same vocabulary, and a tenth of the n-grams.
"""

import json
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from wfstfeat._ext.ngram import Walker
from wfstfeat.arrays import ints
from wfstfeat.formats.language.arpa import Ngrams, NgramTable, read_arpa, write_arpa
from wfstfeat.ngram.lookup import ABSENT, Lookup
from wfstfeat.ngram.model import open_language_model

QUERIES = 1_000_000


def peak_megabytes() -> float:
    """Linux's ru_maxrss starts from the parent's, so its own high-water mark is read instead."""
    if not (status := Path("/proc/self/status")).exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def measure(reader: str, path: Path) -> None:
    """This runs in a process of its own."""
    load: Callable[[], object]
    if reader == "KenLM":
        import kenlm

        load = lambda: kenlm.Model(str(path))  # noqa: E731
    else:
        load = lambda: open_language_model(path, uses_cache=False)  # noqa: E731
    start = time.perf_counter()
    load()
    print(json.dumps([time.perf_counter() - start, peak_megabytes()]))


def report(reader: str, what: str, path: Path) -> None:
    command = [sys.executable, __file__, "--measure", reader, str(path)]
    seconds, peak = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    size = path.stat().st_size / 1e6
    print(f"| {reader} | {what} | {size:.1f} | {seconds:.3f} | {peak:.0f} |", flush=True)


def tenth_of(table: NgramTable) -> NgramTable:
    """All unigrams, and some of the longest n-grams with all their histories and suffixes."""
    lookup, longest = Lookup(table), table.orders[-1].words
    draws = np.random.default_rng(0).random(len(longest))
    wanted, share = sum(len(n.costs) for n in table.orders) / 10, 0.05
    for _ in range(5):  # the share of the longest n-grams that gives a tenth in all
        kept = [np.flatnonzero(draws < share)]
        for ngrams in table.orders[:1:-1]:
            rows = ngrams.words[kept[0]]
            places = np.union1d(lookup.places(rows[:, 1:]), lookup.places(rows[:, :-1]))
            kept.insert(0, places[places != ABSENT])
        kept.insert(0, np.arange(len(table.orders[0].costs)))
        share *= wanted / sum(map(len, kept))
    orders = (
        Ngrams(ngrams.words[places], ngrams.costs[places], ngrams.backoff_costs[places])
        for ngrams, places in zip(table.orders, kept, strict=True)
    )
    return NgramTable(table.vocabulary, tuple(orders))


def compare(arpa: Path, folder: Path, build_binary: str | None) -> list[Path]:
    """Print a table, and return the binary files."""
    model, files = open_language_model(arpa, uses_cache=False), [folder / f"{arpa.stem}.ngram"]
    model.save(files[0])
    print(f"\n{sum(model.counts):,} n-grams\n")
    print("| reader | file | size, MB | seconds | peak memory, MB |\n" + "| --- " * 5 + "|")
    report("wfstfeat", "ARPA", arpa)
    report("KenLM", "ARPA", arpa)
    report("wfstfeat", "compiled", files[0])
    for structure in ("probing", "trie") if build_binary else ():
        files.append(folder / f"{arpa.stem}.{structure}")
        command = [str(build_binary), structure, str(arpa), str(files[-1])]
        subprocess.run(command, capture_output=True, check=True)
        report("wfstfeat", f"KenLM {structure}", files[-1])
        report("KenLM", f"KenLM {structure}", files[-1])
    return files


def report_steps(path: Path, words: list[str]) -> None:
    model = open_language_model(path)
    known = {word: index for index, word in enumerate(model.vocabulary)}
    ids, is_start = ints([known[word] for word in words]), np.zeros(len(words), np.uint8)
    is_start[::20] = 1
    start = time.perf_counter()
    Walker(model.reader()).costs(ids, is_start)
    print(f"| {model.layout} | {len(words) / (time.perf_counter() - start) / 1e6:.1f} |")


def main(arpa: Path, build_binary: str | None) -> None:
    table = read_arpa(arpa)
    longest = table.orders[-1].words
    rows = np.random.default_rng(0).integers(len(longest), size=QUERIES // len(table.orders))
    words = [table.vocabulary[word] for word in longest[rows].ravel().tolist()]
    with TemporaryDirectory() as name:
        write_arpa(tenth := Path(name) / "tenth.arpa", tenth_of(table))
        del table, longest
        compare(tenth, Path(name), build_binary)
        files = compare(arpa, Path(name), build_binary)
        print("\nSteps through random n-grams of the highest order, from a newly mapped file\n")
        print("| file | million steps a second |\n| --- | --- |")
        for path in files:
            report_steps(path, words)


if __name__ == "__main__":
    if sys.argv[1] == "--measure":
        measure(sys.argv[2], Path(sys.argv[3]))
    else:
        main(Path(sys.argv[1]), (sys.argv[2:] or [shutil.which("build_binary")])[0])
