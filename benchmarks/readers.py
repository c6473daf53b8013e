"""How each reader's time and memory grow, when its file is ten times as large.

python benchmarks/readers.py [NAME…]
"""

import io
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from wfstfeat.exchange.exporting import export_lattices
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.toolkits.fst_files import format_fst, read_fst
from wfstfeat.formats.toolkits.kaldi_matrix import write_archive
from wfstfeat.summary import summarize

Maker = Callable[[Path, int], object]


def text(lines: Callable[[int], Iterable[str]]) -> Maker:
    def make(path: Path, size: int) -> None:
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in lines(size))

    return make


def each(form: str) -> Maker:
    return text(lambda size: (form.format(n=n, next=n + 1, w=n % 997) for n in range(size)))


def arpa(size: int) -> Iterator[str]:
    yield from ("\\data\\", f"ngram 1={size // 20}", f"ngram 2={size}", "\\1-grams:")
    yield from (f"-4.5 w{n} -0.3" for n in range(size // 20))
    yield "\\2-grams:"
    yield from (f"-1.5 w{n // 20} w{n % 20}" for n in range(size))
    yield "\\end\\"


def slf(size: int) -> Iterator[str]:
    yield f"VERSION=1.0\nN={size // 4 + 1} L={size}"
    yield from (f"I={n} t={n / 100}" for n in range(size // 4 + 1))
    yield from (f"J={n} S={n // 4} E={n // 4 + 1} W=w{n % 997} a=-9.5 l=-2" for n in range(size))


def kaldi(size: int) -> Iterator[str]:
    for key in range(size // 400):
        yield f"u{key}"
        yield from (f"{n // 4} {n // 4 + 1} {n + 1} 1.5,9,2_2_3" for n in range(400))
        yield "100\n"


def textgrid(size: int) -> Iterator[str]:
    yield f'"ooTextFile" "TextGrid" 0 {size} <exists> 1 "IntervalTier" "words" 0 {size} {size}'
    yield from (f'{n} {n + 1} "w{n % 997}"' for n in range(size))


def converted(form: str) -> Maker:
    def make(path: Path, size: int) -> None:
        text(kaldi)(path, size)
        export_lattices(open_lattices([path], Foreign()), path, form, None)

    return make


def binary_fst(path: Path, size: int) -> None:
    each("{n} {next} {w} {w} 0.5")(path, size)
    path.write_bytes(format_fst(read_fst(path), "fst"))


def archive(form: str) -> Maker:
    matrix = np.random.default_rng(0).random((500, 13), np.float32)
    return lambda path, n: write_archive(path, ((f"u{k}", matrix) for k in range(n)), form=form)


def audio(path: Path, seconds: int) -> None:
    soundfile.write(file := io.BytesIO(), np.full(16000 * seconds, 0.1, "f"), 16000, format="WAV")
    path.write_bytes(file.getvalue())


# By file name: how to make one, and its usual size.
FILES: dict[str, tuple[Maker, int]] = {
    "lm.arpa": (text(arpa), 200_000),
    "lexicon.dic": (each("w{n} AA B K D"), 100_000),
    "grammar.jsgf": (text(lambda n: ["public <s> = a", *(f"| w{k}" for k in range(n)), ";"]), 5000),
    "words.txt": (each("w{n} {n}"), 50_000),
    "text": (each("u{n} w{w} and some more words"), 30_000),
    "words.ctm": (each("r 1 {n}.0 0.5 w{w} 0.9"), 100_000),
    "words.stm": (each("r 1 s {n}.0 {next}.0 w{w} and more"), 20_000),
    "words.TextGrid": (text(textgrid), 10_000),
    "lattice.slf": (text(slf), 10_000),
    "lat.txt": (text(kaldi), 20_000),
    "lat.1": (converted("kaldi"), 20_000),
    "own.lat": (converted("wfstfeat"), 40_000),
    "text.fst": (each("{n} {next} {w} {w} 0.5"), 30_000),
    "binary.fst": (binary_fst, 50_000),
    "binary.ark": (archive("ark"), 500),
    "text.ark": (archive("ark-text"), 30),
    "speech.wav": (audio, 360),
}


def make(name: str, path: Path, factor: int) -> None:
    maker, size = FILES[name]
    maker(path, factor * size)


def read(path: Path) -> tuple[float, float]:
    """CPU seconds, and the megabytes that the peak rose by."""
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    summarize(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, (peak - before) / 1024


def main() -> None:
    print("| file | MB | seconds | MB of memory |\n| --- | --- | --- | --- |")
    # Each task has a new process, and so a peak of its own.
    with TemporaryDirectory() as folder, multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for name in sys.argv[1:] or FILES:
            rows = []
            for factor in (1, 10):
                pool.apply(make, (name, path := Path(folder, name), factor))
                rows.append((path.stat().st_size / 1e6, *pool.apply(read, (path,))))
            cells = (f"{small:.2f} → {large:.2f}" for small, large in zip(*rows, strict=True))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
