"""How fast each model decodes, or rescores if it scores whole paths.

    python benchmarks/scorers.py DATA LEXICON LM MODEL…

Each is a whole process on one thread, from audio to lattices. Pass a GMM first, to compare with.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import PathScorer

COMMAND = Path(sys.executable).with_name("wfstfeat")


def run(*arguments: object) -> tuple[str, float]:
    """What it prints, and its CPU seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(data: str, lexicon: str, lm: str, *models: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        graph, first, later = (Path(folder, name) for name in ("graph", "first", "later"))
        times: list[float] = []
        for model in models:
            lattices = later if times else first
            if isinstance(Model.load(Path(model)).scorer, PathScorer):
                work = ("rescore", first, "--data", data, "--stream", f"new={model}")
            else:
                run("graph", "--model", model, "--lexicon", lexicon, "--lm", lm, "-o", graph)
                work = ("decode", data, "--model", model, "--graph", graph)
            times.append(run(*work, "--lattices", lattices)[1])
            speech = json.loads(run("info", "--json", lattices)[0])["seconds"]
            print(
                f"{model}: {work[0]}s at {speech / times[-1]:.0f} times real time, "
                f"in {times[-1] / times[0]:.1f} times the first's time"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
