"""Log energies of critical bands: the front end of Windheuser, Bimbot and Haffner."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.arrays import Floats
from wfstfeat.formats.storage.container import require


@dataclass(frozen=True)
class BarkBands(Mfcc):
    """Like MFCCs, but with the filters spaced on Schroeder's Bark scale, and with no DCT."""

    kind: ClassVar[str] = "bark"
    cepstra: int = 16
    mel_bins: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.cepstra == self.mel_bins and not self.use_energy, "its bands disagree")

    def __str__(self) -> str:
        return f"{self.cepstra} Bark bands"

    @staticmethod
    def _warped(hertz: Any) -> Any:
        return 7 * np.arcsinh(hertz / 650)

    @staticmethod
    def _unwarped(barks: Any) -> Any:
        return 650 * np.sinh(barks / 7)

    @cached_property
    def liftered_dct(self) -> Floats:
        return np.eye(self.cepstra, dtype=np.float32)

    def loudness(self, features: Floats) -> Floats:
        return np.asarray(features[:, : self.cepstra].mean(axis=1) * np.float32(np.sqrt(23)))
