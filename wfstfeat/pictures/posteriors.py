"""Drawing the detectors' posteriors under a spectrogram."""

import logging

import numpy as np

from wfstfeat.acoustics.features.detectors import Detectors
from wfstfeat.arrays import Floats
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.pictures.figures import Figure, legible, rendered, styled
from wfstfeat.pictures.spectrogram import MOST_SECONDS, excerpt, spectrogram

log = logging.getLogger(__name__)

_SPECTROGRAM_ROWS = 9
_ROW_INCHES, _SECOND_INCHES = 0.17, 2.0


def draw_posteriors(
    utterance: Utterance, posteriors: Floats, detectors: Detectors, frame_shift: float, suffix: str
) -> bytes:
    if len(posteriors) > (most := round(MOST_SECONDS / frame_shift)):
        log.warning(f"{utterance.id}: only its first {MOST_SECONDS} s are drawn")
    start, posteriors = utterance.start_seconds, posteriors[:most]
    end = start + len(posteriors) * frame_shift
    has_audio = utterance.archive_offset is None
    heights = np.diff(detectors.offsets).tolist()
    if has_audio:
        heights.insert(0, _SPECTROGRAM_ROWS)
    size = (
        2 + max(_SECOND_INCHES * (end - start), 5),
        1 + _ROW_INCHES * (sum(heights) + len(heights)),
    )
    with styled():
        figure = Figure(size, layout="constrained")
        figure.suptitle(legible(utterance.id))
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        if has_audio:
            samples, rate = excerpt(utterance)
            extent = (start, start + len(samples) / rate, 0.0, rate / 2000)
            panels[0, 0].imshow(spectrogram(samples, rate), "Greys", aspect="auto", extent=extent)
            panels[0, 0].set_ylabel("kHz", rotation=0, ha="right", va="center")
        parts = np.split(posteriors.T, detectors.offsets[1:-1])
        for panel, (name, values), part in zip(
            panels[int(has_audio) :, 0], detectors.values.items(), parts, strict=True
        ):
            extent = (start, end, len(values) - 0.5, -0.5)
            panel.imshow(
                part, "Blues", vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none"
            )
            panel.set_yticks(range(len(values)), map(legible, values))
            panel.set_ylabel(legible(name), rotation=0, ha="right", va="center", weight="bold")
        panels[-1, 0].set_xlabel("seconds (the darker, the likelier)")
        figure.align_ylabels()
        return rendered(figure, suffix)
