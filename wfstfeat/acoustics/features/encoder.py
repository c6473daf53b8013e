"""A frozen pretrained encoder, whose outputs a front end puts beside its cepstra."""

from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Lock
from typing import ClassVar, Self

import numpy as np

from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import FULL_SCALE
from wfstfeat.formats.storage.container import Record, require
from wfstfeat.neural import require_extra

_opening = Lock()  # so that threads load one copy of a network


@dataclass(frozen=True)
class Encoder:
    """Gives one layer's outputs for each frame of the MFCCs.

    A model file holds only the network's name. The network is loaded when audio is first read.
    """

    kind: ClassVar[str] = "encoder"
    name: str  # hf:NAME@COMMIT, or a folder
    layer: int
    width: int
    checksum: int  # of the weights, which tells if a folder's network has been replaced
    # These three are those of the MFCCs. The last two count samples.
    sample_rate: int
    length: int
    shift: int

    def __post_init__(self) -> None:
        require(self.layer > 0 and self.width > 0, "bad encoder")

    @classmethod
    def open(cls, name: Path, layer: int | None) -> Self:
        """Load `hf:NAME` or a folder. The frames are the usual ones at the network's own rate."""
        from wfstfeat.neural.files import NetworkFiles

        files = NetworkFiles(name)
        from wfstfeat.neural.encoder import EncoderNetwork

        found = EncoderNetwork(files, layer)
        mfcc = Mfcc(found.sample_rate)
        identity = (found.lasting_name, found.layer, found.width, found.checksum)
        return cls(*identity, mfcc.sample_rate, mfcc.length, mfcc.shift)

    @property
    def frames(self) -> tuple[int, int, int, bool]:
        return self.sample_rate, self.length, self.shift, True

    def __str__(self) -> str:
        return f"layer {self.layer} of {self.name}"

    def to_record(self) -> Record:
        return {"kind": self.kind} | asdict(self)

    def __call__(self, samples: Floats, _first_sample: int = 0) -> Floats:
        """Return frames x width for samples on the 16-bit scale. Each frame hears all of them."""
        starts = np.arange(0, len(samples) - self.length + 1, self.shift)
        if not len(starts):
            return np.zeros((0, self.width), np.float32)
        require_extra(Path(self.name))
        from wfstfeat.neural.encoder import open_encoder

        with _opening:
            network = open_encoder(self.name, self.layer)
        if (network.checksum, network.width) != (self.checksum, self.width):
            raise WfstfeatError(
                f"{self.name}: has other weights than when the detectors were trained on it; "
                "restore that network, or train the detectors again"
            )
        centres = floats(starts + self.length / 2)
        return network.outputs_at(samples / np.float32(FULL_SCALE), centres)
