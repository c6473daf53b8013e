"""Gaussian scoring beside OpenBLAS's sgemm, which runs near the processor's peak, on one thread.

    python benchmarks/gaussians.py MODEL INPUT

Only the multiply-adds of the densities count as work, 4 x dims flops for a Gaussian on a frame.
The time also covers the log-sum-exp and the calls, in the blocks that `decode` uses. On x86, sgemm
is held to the same instruction set as each of our paths.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import click

from wfstfeat._ext.gaussians import PATHS
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.sources import BLOCK_FRAMES
from wfstfeat.formats.speech.inputs import find_utterances

SGEMM = """
import time, numpy
left, right, product = numpy.ones((3, 2048, 2048), numpy.float32)
for _ in range(2):
    began = time.process_time()
    numpy.matmul(left, right, out=product)
print(2 * 2048**3 / (time.process_time() - began))
"""
CORE_TYPES = {"avx512": "SkylakeX", "avx2": "Haswell", "portable": "Nehalem"}


def sgemm_rate(path: str) -> float:
    """OpenBLAS picks its kernels as it is loaded, so this takes a new process."""
    environment = {name: os.environ[name] for name in os.environ if "OPENBLAS" not in name}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    if "avx2" in PATHS:
        environment["OPENBLAS_CORETYPE"] = CORE_TYPES[path]
    return float(subprocess.check_output([sys.executable, "-c", SGEMM], env=environment))


@click.command(help=__doc__)
@click.argument("paths", nargs=2, type=click.Path(exists=True, path_type=Path))
@click.option("--rounds", default=7, help="The median of this many passes is reported.")
def main(paths: tuple[Path, Path], rounds: int) -> None:
    model, utterances = Model.load(paths[0]), find_utterances([paths[1]])
    gmm = model.scorer
    matrices = map(Extractor(model.front_end, utterances, gmm.dims), utterances)
    blocks = [m[t : t + BLOCK_FRAMES] for m in matrices for t in range(0, len(m), BLOCK_FRAMES)]
    flops = sum(map(len, blocks)) * len(gmm.weights) * 4 * gmm.dims

    def our_rate() -> float:
        began = time.process_time()
        for block in blocks:
            gmm.log_scores(block)
        return flops / (time.process_time() - began)

    print(f"{len(gmm.weights):,} Gaussians\n")
    print("| path | GFLOP/s | sgemm's | share |\n" + "| --- " * 4 + "|")
    for path in reversed(PATHS):
        os.environ["WFSTFEAT_SIMD"] = path
        rates = [(our_rate(), sgemm_rate(path)) for _ in range(rounds)]
        ours, sgemm = (statistics.median(column) / 1e9 for column in zip(*rates, strict=True))
        print(f"| {path} | {ours:.1f} | {sgemm:.1f} | {ours / sgemm:.0%} |")


if __name__ == "__main__":
    main()
