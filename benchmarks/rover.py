"""`wfstfeat rover` beside NIST's on Earnings-21: word errors, and time and memory as processes.

python benchmarks/rover.py EARNINGS21_FOLDER      # needs `sctk` on the path
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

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


def error_rate(reference: Path, output: Path) -> str:
    command: Command = [WFSTFEAT, "score", reference, output, "--json"]
    figures = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return f"{figures['wer']:.2f}"


def print_errors(files: list[Path], whole: Path, work: Path) -> None:
    lines = whole.read_text().splitlines(keepends=True)
    dev, test, output = work / "dev.stm", work / "test.stm", work / "out.ctm"
    dev.write_text("".join(line for line in lines if line.startswith(DEV_CALLS)))
    test.write_text("".join(line for line in lines if not line.startswith(DEV_CALLS)))
    print("| WER, % | dev calls | other calls | all |\n| --- | --- | --- | --- |")
    for count in (3, 4, 5):
        for name, command in (("NIST", nist), ("wfstfeat", ours)):
            run(command(files[:count], output))
            rates = (error_rate(reference, output) for reference in (dev, test, whole))
            print(f"| {count} systems, {name} | {' | '.join(rates)} |", flush=True)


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
