"""Gaussian scoring beside the machine's sgemm, on one thread.

    python benchmarks/gaussians.py MODEL INPUT

Only the multiply-adds of the densities count as work, 4 x dims flops for a Gaussian on a frame.
The time also covers the log-sum-exp and the calls, in the blocks that `decode` uses.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from wfstfeat._ext.gaussians import PATHS
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.sources import BLOCK_FRAMES
from wfstfeat.formats.speech.inputs import find_utterances

SGEMM_SIZE = 3072


def gigaflops(work: Callable[[], object], flops: float) -> float:
    began = time.process_time()
    work()
    return flops / (time.process_time() - began) / 1e9


@click.command(help=__doc__)
@click.argument("paths", nargs=2, type=click.Path(exists=True, path_type=Path))
@click.option("--rounds", default=7, help="The median of this many passes is reported.")
def main(paths: tuple[Path, Path], rounds: int) -> None:
    if "OPENBLAS_CORETYPE" in os.environ:
        raise click.UsageError("Unset OPENBLAS_CORETYPE and OPENBLAS_L2_SIZE: they slow sgemm.")
    model, utterances = Model.load(paths[0]), find_utterances([paths[1]])
    gmm = model.scorer
    matrices = map(Extractor(model.front_end, utterances, gmm.dims), utterances)
    blocks = [m[t : t + BLOCK_FRAMES] for m in matrices for t in range(0, len(m), BLOCK_FRAMES)]
    flops = sum(map(len, blocks)) * len(gmm.weights) * 4 * gmm.dims
    left, right, product = np.random.default_rng(0).random((3, SGEMM_SIZE, SGEMM_SIZE), np.float32)

    def score_all() -> None:
        for block in blocks:
            gmm.log_scores(block)

    blas = next(library for library in threadpool_info() if library["user_api"] == "blas")
    print(f"{len(gmm.weights):,} Gaussians; sgemm by {blas['internal_api']}", end="")
    print(f" ({blas.get('architecture')}) on squares of {SGEMM_SIZE}\n")
    print("| path | seconds | GFLOP/s | sgemm's | share |\n" + "| --- " * 5 + "|")
    with threadpool_limits(1):
        for path in reversed(PATHS):
            os.environ["WFSTFEAT_SIMD"] = path
            rates = [
                (
                    gigaflops(score_all, flops),
                    gigaflops(lambda: np.matmul(left, right, out=product), 2 * SGEMM_SIZE**3),
                )
                for _ in range(rounds)
            ]
            ours, sgemm = np.median(rates, axis=0)
            seconds = flops / ours / 1e9
            print(f"| {path} | {seconds:.3f} | {ours:.1f} | {sgemm:.1f} | {ours / sgemm:.0%} |")


if __name__ == "__main__":
    main()
