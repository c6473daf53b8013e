"""`wfstfeat decode` beside Kaldi's gmm-latgen-faster, from features to lattices and words.

\b
    python benchmarks/kaldi_speed.py KALDI_FOLDER
    python benchmarks/kaldi_speed.py MODEL GRAPH DATA

The folder holds final.mdl, HCLG.fst, words.txt, phones.txt and feats.ark, and is imported. One of
our systems is written as Kaldi's files instead. Both sides are whole processes on one thread, with
the same beams. Ours runs with each instruction set that the processor has. Kaldi must be on the
PATH.
"""

# A child's peak memory starts from its parent's, so this process imports nothing large.
import os
import platform
import re
import statistics
import subprocess
import sys
from collections import Counter
from difflib import SequenceMatcher
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import click

COMMAND = Path(sys.executable).with_name("wfstfeat")
BEAMS = ("--beam=13", "--max-active=7000", "--lattice-beam=6")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
KALDI = "gmm-latgen-faster"


class System(NamedTuple):
    model: Path
    graph: Path
    kaldi_model: Path
    kaldi_folder: Path
    acoustic_scale: str


class Run(NamedTuple):
    cpu_seconds: float
    peak_megabytes: float


def output_of(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise click.ClickException(f"{command[0]} failed: {done.stderr}")
    return done.stdout


def processor() -> str:
    if sys.platform == "darwin":
        return output_of("sysctl", "-n", "machdep.cpu.brand_string").strip()
    facts = dict(re.findall(r"(?m)^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text()))
    if "model name" not in facts:
        return platform.machine()
    return "{model name} (family {cpu family}, model {model})".format_map(facts)


def imported(folder: Path, work: Path) -> System:
    files = {"kaldi-model": "final.mdl", "fst": "HCLG.fst", "words": "words.txt"}
    files["kaldi-phones"] = "phones.txt"
    options = [f"--{option}={folder / name}" for option, name in files.items()]
    output_of(COMMAND, "import-kaldi", *options, "-o", work / "our")
    return System(work / "our.model", work / "our.graph", folder / "final.mdl", folder, "0.083333")


def exported(paths: tuple[Path, ...], work: Path, every: int) -> System:
    writer = Path(__file__).with_name("kaldi_files.py")
    output_of(sys.executable, writer, *paths, work, f"--every={every}")
    output_of("gmm-copy", work / "final.txt", work / "final.mdl")  # binary loads faster
    return System(*paths[:2], work / "final.mdl", work, (work / "acoustic-scale").read_text())


def timed(command: list[object], log: Path, **settings: str) -> Run:
    environment = os.environ | ONE_THREAD | settings
    with log.open("w") as errors:
        child = subprocess.Popen(list(map(str, command)), stderr=errors, env=environment)
        _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise click.ClickException(f"{command[0]} failed: {log.read_text()[-1000:]}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(usage.ru_utime + usage.ru_stime, peak_bytes / 2**20)


def run_kaldi(system: System, work: Path) -> Run:
    folder = system.kaldi_folder
    options = [*BEAMS, "--min-active=20", "--allow-partial"]
    options.append(f"--acoustic-scale={system.acoustic_scale}")
    inputs = [system.kaldi_model, folder / "HCLG.fst", f"ark:{folder}/feats.ark"]
    outputs = [f"ark:{work}/kaldi.lat", f"ark,t:{work}/kaldi.words"]
    return timed([KALDI, *options, *inputs, *outputs], work / "log")


def run_ours(system: System, work: Path, instructions: str) -> Run:
    options = [*BEAMS, f"--weights=am={system.acoustic_scale}"]
    inputs = ["--model", system.model, "--graph", system.graph, system.kaldi_folder / "feats.ark"]
    outputs = ["--lattices", work / "our.lat", "-o", work / f"{instructions}.words"]
    command = [COMMAND, "decode", *options, *inputs, *outputs]
    return timed(command, work / "log", WFSTFEAT_SIMD=instructions)


def rows_of(path: Path) -> dict[str, list[str]]:
    return {key: rest for key, *rest in map(str.split, path.read_text().splitlines())}


def differences(theirs: dict[str, list[str]], ours: dict[str, list[str]]) -> Counter[str]:
    """Homophones with one cost are a tie, which the two decoders may break differently."""
    found: Counter[str] = Counter()
    for key, row in theirs.items():
        own = ours.get(key, [])
        for edit, *ends in SequenceMatcher(None, row, own, autojunk=False).get_opcodes():
            if edit != "equal":
                spans = (row[ends[0] : ends[1]], own[ends[2] : ends[3]])
                found[" / ".join(" ".join(span) or "-" for span in spans)] += 1
    return found


def print_table(system: System, work: Path, runs: dict[str, list[Run]]) -> None:
    names = {number: word for word, [number] in rows_of(system.kaldi_folder / "words.txt").items()}
    theirs = {key: [names[n] for n in row] for key, row in rows_of(work / "kaldi.words").items()}
    medians = {name: Run(*map(statistics.median, zip(*runs[name], strict=True))) for name in runs}
    print("| decoder | CPU seconds | speed-up | peak MB | utterances with Kaldi's words |")
    print("| --- " * 5 + "|")
    for name, (seconds, megabytes) in medians.items():
        words = theirs if name == KALDI else rows_of(work / f"{name}.words")
        n_same = sum(words.get(key) == row for key, row in theirs.items())
        speed_up = medians[KALDI].cpu_seconds / seconds
        print(
            f"| {name} | {seconds:.2f} | {speed_up:.1f}x | {megabytes:.0f} "
            f"| {n_same} of {len(theirs)} |"
        )
    ours = rows_of(work / "portable.words")  # Every processor has this path.
    for pair, count in differences(theirs, ours).most_common(10):
        print(f"Kaldi's words / ours: {pair}, {count} times")


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--rounds", default=3, help="The median of this many runs is reported.")
@click.option("--kaldi-rounds", type=click.IntRange(1), help="Run Kaldi in only so many of them.")
@click.option("--every", default=1, help="Take one utterance of DATA in so many.")
def main(paths: tuple[Path, ...], rounds: int, kaldi_rounds: int | None, every: int) -> None:
    if len(paths) not in (1, 3):
        raise click.UsageError("Give one folder, or a model, a graph and data.")
    listing = "from wfstfeat._ext.gaussians import PATHS; print(*PATHS[::-1])"
    runs: dict[str, list[Run]] = {KALDI: []}
    instruction_sets = output_of(sys.executable, "-c", listing).split()
    with TemporaryDirectory() as name:
        work = Path(name)
        system = imported(paths[0], work) if len(paths) == 1 else exported(paths, work, every)
        lengths = output_of("feat-to-len", f"ark:{system.kaldi_folder}/feats.ark", "ark,t:-")
        n_frames = sum(map(int, lengths.split()[1::2]))
        print(f"{n_frames:,} frames; {processor()}, {platform.system()}\n", flush=True)
        for number in range(rounds):  # in turn, so that a busy moment slows both
            for instructions in instruction_sets:
                runs.setdefault(instructions, []).append(run_ours(system, work, instructions))
            if number < (kaldi_rounds or rounds):
                runs[KALDI].append(run_kaldi(system, work))
        print_table(system, work, runs)


if __name__ == "__main__":
    main()
