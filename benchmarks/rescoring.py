"""Rescoring beside the first pass, and tuning beside a grid, as whole processes on one thread.

    python benchmarks/rescoring.py MODEL GRAPH DATA REFERENCE FEATURE_MODEL DETECTORS

`tune` weighs five columns: am, lm, pron, words and feat, and then a sixth, det.
"""

import resource
import statistics
import subprocess
import sys
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
from threadpoolctl import threadpool_limits

from wfstfeat.evaluation.comparison import Comparison, WordCodes
from wfstfeat.evaluation.references import read_references
from wfstfeat.formats.storage.weights import parse_weights
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.results import Printer, write_results
from wfstfeat.rescoring.line_search import DevSet

COMMAND = Path(sys.executable).with_name("wfstfeat")
GRID = {
    "am": np.linspace(0.02, 0.16, 8),
    "lm": [1],
    "pron": [0.5, 1, 2],
    "words": [-1, 0, 0.5, 1, 2],
    "feat": np.linspace(0, 0.12, 7),
}


def cpu_seconds(*arguments: str | Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([COMMAND, *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def reweighting_seconds(path: Path, weights: Path) -> float:
    """From the stored file to the written words, without the start of Python."""
    began, archive = time.process_time(), LatticeArchive(path, parse_weights(str(weights)))
    outcomes = (Printer().outcome([lattice], stores=False) for lattice in archive)
    write_results(outcomes, archive.schema, path.with_suffix(".txt"), "text")
    return time.process_time() - began


def dev_set(path: Path, reference: Path) -> DevSet:
    archive, references = LatticeArchive(path), read_references(reference)
    lattices = (lattice for lattice in archive if lattice.origin.utterance in references)
    return DevSet(lattices, references, WordCodes(Comparison(), archive.schema.words))


@click.command(help=__doc__)
@click.argument("paths", nargs=6, type=click.Path(exists=True, path_type=Path))
@click.option("--rounds", default=3, help="The median of this many runs is reported.")
def main(paths: tuple[Path, ...], rounds: int) -> None:
    model, graph, data, reference, feature_model, detectors = paths
    with TemporaryDirectory() as name, threadpool_limits(1):
        first, five, six, weights = (Path(name, file) for file in ("1", "5", "6", "weights"))
        feat, det = f"--stream=feat={feature_model}", f"--stream=det={detectors}"
        steps = {
            "first pass": ("decode", "--model", model, "--graph", graph, data, "--lattices", first),
            "adding feat": ("rescore", first, "--data", data, feat, "--lattices", five),
            "adding det": ("rescore", five, "--data", data, det, "--lattices", six),
            "tune, six columns": ("tune", six, "--ref", reference),
            "tune, five columns": ("tune", five, "--ref", reference, "-o", weights),
            "new weights": ("rescore", five, "--weights", weights),
        }
        runs = [
            [*(cpu_seconds(*step) for step in steps.values()), reweighting_seconds(five, weights)]
            for _ in range(rounds)
        ]
        archive = LatticeArchive(first)
        audio = sum(lattice.n_frames for lattice in archive) * archive.schema.frame_shift
        print(
            f"{audio:.0f} s of speech\n\n| step | CPU seconds | x real time |\n"
            + "| --- " * 3
            + "|"
        )
        for step, times in zip(
            [*steps, "new weights, without start-up"], zip(*runs, strict=True), strict=True
        ):
            seconds = statistics.median(times)
            print(f"| {step} | {seconds:.3g} | {audio / seconds:,.0f} |")

        dev, points = dev_set(five, reference), [*product(*GRID.values())]
        tuned = dev.errors(np.array([parse_weights(str(weights))[column] for column in GRID]))
        gridded = min(dev.errors(np.array(point, float)) for point in points)
        print(
            f"\nerrors in {dev.n_words} words: {tuned} tuned, {gridded} on a grid of {len(points)}"
        )


if __name__ == "__main__":
    main()
