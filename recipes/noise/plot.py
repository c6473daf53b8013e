"""Figure 2 of Livescu, Glass and Bilmes: plot.py OUTPUT TRAINING/SYSTEM/dev_SNR.curve…"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def plot(output: Path, curves: list[Path]) -> None:
    levels = list(dict.fromkeys(curve.stem for curve in curves))
    figure = Figure((2.6 * len(levels), 2.8), layout="constrained")
    panels = dict(zip(levels, figure.subplots(1, len(levels), squeeze=False)[0], strict=True))
    for curve in curves:
        panel, snr = panels[curve.stem], curve.stem.removeprefix("dev_")
        panel.plot(*np.loadtxt(curve).T, marker="o", label=f"{curve.parents[1].name}-trained")
        panel.set(title=snr if snr == "clean" else f"railway, {snr} dB", xlabel="$w_p$")
    figure.axes[0].set_ylabel("word errors on dev, %")
    figure.axes[0].legend()
    figure.savefig(output, metadata={"Date": None})


if __name__ == "__main__":
    plot(Path(sys.argv[1]), list(map(Path, sys.argv[2:])))
