"""Time and memory of short commands as whole processes, beside Python importing their libraries.

python benchmarks/startup.py FILE
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROUNDS = 15
COMMAND = Path(sys.executable).with_name("wfstfeat")


def run(command: list[str | Path]) -> tuple[float, float]:
    """Seconds on the clock, and peak megabytes."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return time.perf_counter() - began, kilobytes / 1024


def main() -> None:
    commands = {
        "wfstfeat decode": [COMMAND, "decode", sys.argv[1]],
        "import numpy": [sys.executable, "-c", "import numpy"],
        "wfstfeat --help": [COMMAND, "--help"],
        "wfstfeat decode --help": [COMMAND, "decode", "--help"],
        "wfstfeat train gmm --help": [COMMAND, "train", "gmm", "--help"],
        "import click": [sys.executable, "-c", "import click"],
    }
    rounds = [[run(command) for command in commands.values()] for _ in range(ROUNDS)]
    print("| process | seconds | peak MB |\n| --- | --- | --- |")
    for name, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        seconds, megabytes = map(statistics.median, zip(*runs, strict=True))
        print(f"| {name} | {seconds:.2f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main()
