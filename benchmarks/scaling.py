"""How `wfstfeat decode` scales: with threads, with the length of a recording, and in noise.

python benchmarks/scaling.py MODEL GRAPH DATA BABBLE
"""

import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from startup import COMMAND, run

from wfstfeat.arrays import Floats
from wfstfeat.decoding.decoder import Decoder, WeightedGraph
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import read_data_dir
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.archive import LatticeArchive

RATE = 16000

Command = list[str | Path]


def load_milliseconds(graph: Path) -> float:
    began = time.perf_counter()
    Decoder(WeightedGraph(Graph.load(graph)))
    return 1000 * (time.perf_counter() - began)


def side_by_side(commands: list[Command]) -> float:
    with ThreadPoolExecutor(len(commands)) as pool:
        return max(seconds for seconds, _ in pool.map(run, commands))


def repeated(samples: Floats, minutes: int, path: Path) -> Path:
    """Written a piece at a time: a child's peak memory starts from its parent's."""
    with soundfile.SoundFile(path, "w", RATE, 1) as file:
        while (wanted := 60 * minutes * RATE - file.frames) > 0:
            file.write(samples[:wanted] / 32768)
    return path


def main() -> None:
    model, graph, data, babble = map(Path, sys.argv[1:])
    decode: Command = [COMMAND, "decode"]
    decode += ["--model", model, "--graph", graph]
    load = statistics.median(load_milliseconds(graph) for _ in range(5))
    print(f"the graph is ready in {load:.0f} ms")
    threads = side_by_side([[*decode, data, "-j2"]])
    shards = side_by_side([[*decode, data, f"--shard={k}/2"] for k in (1, 2)])
    print(f"two threads take {threads:.1f} s, and two processes {shards:.1f} s\n", flush=True)

    speech = np.concatenate([read_audio(u.path, RATE) for u in read_data_dir(data)[:28]])
    print("| recording | seconds | peak MB | arcs a second |\n| --- | --- | --- | --- |")
    with TemporaryDirectory() as folder:
        audio, lattices = Path(folder, "long.wav"), Path(folder, "long.lat")
        for name, samples, minutes, stores in (
            ("speech", speech, 6, False),
            ("speech", speech, 60, False),
            ("speech", speech, 6, True),
            ("silence", np.zeros(RATE, np.float32), 60, True),
            ("babble", read_audio(babble, RATE), 60, True),
        ):
            options: Command = ["--lattices", lattices] if stores else []
            seconds, megabytes = run([*decode, repeated(samples, minutes, audio), *options])
            arcs = next(iter(LatticeArchive(lattices))).n_arcs / (60 * minutes) if stores else 0
            row = f"{name}, {minutes} minutes | {seconds:.1f} | {megabytes:.0f} | {arcs:.1f}"
            print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main()
