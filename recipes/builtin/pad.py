"""Copy a data directory, with half a second of digital silence at both ends of each recording.

python pad.py DATA OUTPUT
"""

import sys
from pathlib import Path

import numpy as np
import soundfile


def main(data: Path, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    lines = []
    for line in (data / "wav.scp").read_text().splitlines():
        key, source = line.split(maxsplit=1)
        samples, rate = soundfile.read(data / source, dtype="int16")
        soundfile.write(output / f"{key}.wav", np.pad(samples, rate // 2), rate)
        lines.append(f"{key} {key}.wav\n")
    (output / "wav.scp").write_text("".join(lines))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
