"""Commands that are killed at random moments: what they leave, and how soon Ctrl-C ends them.

python benchmarks/kills.py MODEL GRAPH DATA LEXICON [KILLS]
"""

import random
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from startup import COMMAND

Command = list[str | Path]


def start(command: Command, folder: Path) -> "subprocess.Popen[bytes]":
    folder.mkdir(exist_ok=True)
    return subprocess.Popen(
        [COMMAND, *command],
        cwd=folder,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def targets(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def trials(command: Command, scratch: Path, count: int) -> tuple[Counter[str], float]:
    """What each kill left, and the longest wait after Ctrl-C. Half of the kills are SIGKILL."""
    began = time.perf_counter()
    if start(command, scratch / "whole").wait():
        sys.exit(f"{command} failed")
    seconds, whole = time.perf_counter() - began, targets(scratch / "whole")
    chance, outcomes, longest = random.Random(0), Counter[str](), 0.0
    while (number := outcomes.total()) < count:
        process = start(command, folder := scratch / f"{number}-{chance.random()}")
        time.sleep(chance.uniform(0, seconds))
        began = time.perf_counter()
        process.send_signal(signal.SIGINT if number % 2 else signal.SIGKILL)
        if not process.wait():
            continue  # it had finished
        longest = max(longest, time.perf_counter() - began)
        if number % 10 == 0 and (start(command, folder).wait() or targets(folder) != whole):
            outcomes["another result when run again"] += 1
        elif any(whole.get(name) != data for name, data in targets(folder).items()):
            outcomes["a partial target"] += 1
        else:
            outcomes["sound"] += 1
    return outcomes, longest


def main() -> None:
    model, graph, data, lexicon = (Path(name).resolve() for name in sys.argv[1:5])
    count = int(sys.argv[5]) if sys.argv[5:] else 50
    print("| command | kills | longest wait, s |\n| --- | --- | --- |")
    with TemporaryDirectory() as name:
        outputs, lattices = ["--lattices", "lat", "-o", "text"], Path(name, "decode/whole/lat")
        commands: list[Command] = [
            ["decode", data, "--model", model, "--graph", graph, *outputs],
            ["rescore", lattices, "--data", data, f"--stream=again={model}", *outputs],
            ["train", "gmm", data, "--lexicon", lexicon, "--aligner", model, "-o", "model"],
        ]
        for command in commands:
            Path(name, command[0]).mkdir()
            outcomes, longest = trials(command, Path(name, command[0]), count)
            found = ", ".join(f"{n} {outcome}" for outcome, n in outcomes.items())
            print(f"| {command[0]} | {found} | {longest:.2f} |", flush=True)


if __name__ == "__main__":
    main()
