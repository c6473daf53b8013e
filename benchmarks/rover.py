"""`wfstfeat rover` beside NIST's on Earnings-21: word errors, and time and memory as processes.

python benchmarks/rover.py EARNINGS21_FOLDER      # needs `sctk` on the path
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from startup import run

WFSTFEAT = Path(sys.executable).with_name("wfstfeat")
SYSTEMS = ("revkaldi", "speechmatics", "amazon", "google", "librispeech")  # NIST's best order
DEV_CALLS = ("4367318", "4384683")
ROUNDS = 7
TIMES = 10

Command = list[str | Path]


def ours(files: list[Path], output: Path) -> Command:
    return [WFSTFEAT, "rover", *files, "-o", output]


def nist(files: list[Path], output: Path, *options: str) -> Command:
    inputs = [part for file in files for part in ("-h", str(file), "ctm")]
    return ["sctk", "rover", *inputs, "-m", "meth1", "-o", output, *options]


def scored(reference: Path, *outputs: Path) -> Any:
    command: Command = [WFSTFEAT, "score", reference, *outputs, "--json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def print_errors(files: list[Path], whole: Path, work: Path) -> None:
    lines = whole.read_text().splitlines(keepends=True)
    dev, test = work / "dev.stm", work / "test.stm"
    output, theirs = work / "ours.ctm", work / "nist.ctm"
    dev.write_text("".join(line for line in lines if line.startswith(DEV_CALLS)))
    test.write_text("".join(line for line in lines if not line.startswith(DEV_CALLS)))
    print("| WER, % | dev: ours | NIST's | held out: ours | NIST's | 95% interval of the change |")
    print("| --- " * 6 + "|")
    for count in (3, 4, 5):
        run(ours(files[:count], output))
        run(nist(files[:count], theirs))
        on_dev, held_out = (scored(reference, theirs, output) for reference in (dev, test))
        systems = [*reversed(on_dev["systems"]), *reversed(held_out["systems"])]
        rates = [f"{system['wer']:.2f}" for system in systems]
        low, high = held_out["comparisons"][0]["interval"]
        print(f"| {count} systems | {' | '.join(rates)} | {low:+.2f} to {high:+.2f} |", flush=True)


def lengthened(file: Path, work: Path) -> Path:
    """Each call, ten times end to end."""
    rows = [line.split() for line in file.read_text().splitlines()]
    with (longer := work / file.name).open("w") as output:
        for copy in range(TIMES):
            for call, channel, start, *rest in rows:
                print(call, channel, f"{float(start) + 4000 * copy:.3f}", *rest, file=output)
    return longer


def print_speeds(files: list[Path], work: Path) -> None:
    output = work / "out.ctm"
    commands = {
        "sctk rover -T": nist(files, output, "-T"),
        "wfstfeat rover": ours(files, output),
        f"the same, {TIMES} times the audio": ours([lengthened(f, work) for f in files], output),
    }
    rounds = [[run(command) for command in commands.values()] for _ in range(ROUNDS)]
    print("| three systems | seconds | peak MB |\n| --- | --- | --- |")
    for name, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        seconds, megabytes = map(statistics.median, zip(*runs, strict=True))
        print(f"| {name} | {seconds:.2f} | {megabytes:.0f} |")


def main() -> None:
    folder = Path(sys.argv[1])
    files = [folder / f"{name}.ctm" for name in SYSTEMS]
    with tempfile.TemporaryDirectory() as work:
        print_speeds(files[:3], Path(work))
        print()
        print_errors(files, folder / "ref.stm", Path(work))


if __name__ == "__main__":
    main()
