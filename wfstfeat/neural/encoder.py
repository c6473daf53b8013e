"""The lower layers of a pretrained speech network, such as wav2vec2, HuBERT or WavLM."""

import zlib
from functools import cache
from pathlib import Path

import numpy as np
import transformers

from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.neural.files import NetworkFiles
from wfstfeat.neural.loading import (
    load_feature_extractor,
    load_model,
    reading,
    release_freed_memory,
    running,
)

_SHORTEST_SECONDS = 0.25  # Shorter audio is padded with silence, as convolutions need some length.


class EncoderNetwork:
    """A network that is cut off after one of its transformer layers. Threads share it."""

    def __init__(self, files: NetworkFiles, layer: int | None) -> None:
        """The default layer is two thirds of the way up, where phones are told apart best."""
        if not {"conv_kernel", "conv_stride", "num_hidden_layers"} <= files.config.keys():
            raise files.refusal("a speech encoder such as wav2vec2, HuBERT or WavLM")
        self._name = files.name
        self._model = model = load_model(files, transformers.AutoModel)
        self._extractor = load_feature_extractor(files)
        self.lasting_name = files.lasting_name
        with reading(files, "configuration"):
            depth = len(model.encoder.layers)
            self.layer = layer or max(2 * depth // 3, 1)
            if self.layer > depth:
                raise WfstfeatError(f"{files.name}: has only {depth} layers; give a lower one")
            del model.encoder.layers[self.layer :]
            model.adapter = None  # It would lower the frame rate.
            self.sample_rate = int(self._extractor.sampling_rate)
            self.width = int(model.config.hidden_size)
            # A frame of the convolutions sees `_length` samples, and starts every `_shift`.
            self._length = self._shift = 1
            for kernel, stride in zip(
                model.config.conv_kernel, model.config.conv_stride, strict=True
            ):
                self._length += (kernel - 1) * self._shift
                self._shift *= stride
        # transformers has renamed parameters between its versions, so only their values count.
        used = (weights for name, weights in model.named_parameters() if "masked_spec" not in name)
        self.checksum = sum(zlib.crc32(weights.detach().cpu().numpy()) for weights in used)

    def outputs_at(self, samples: Floats, centres: Floats) -> Floats:
        """Interpolate the layer's outputs at `centres`, which count samples from -1 to 1."""
        shortest = max(round(_SHORTEST_SECONDS * self.sample_rate), self._length)
        padded = np.pad(samples, (0, max(shortest - len(samples), 0)))
        batch = self._extractor(padded, sampling_rate=self.sample_rate, return_tensors="pt")
        with running(self._name):
            result = self._model(batch["input_values"].to(self._model.device))
            outputs = result.last_hidden_state[0].cpu().numpy()
        release_freed_memory()
        if not np.isfinite(outputs).all():
            raise WfstfeatError(f"{self._name}: gives outputs that are NaN; check its weights")
        places = np.clip((centres - self._length / 2) / self._shift, 0, len(outputs) - 1)
        before = places.astype(int)
        after = np.minimum(before + 1, len(outputs) - 1)
        fractions = floats(places - before)[:, None]
        return floats(outputs[before] * (1 - fractions) + outputs[after] * fractions)


@cache
def open_encoder(name: str, layer: int) -> EncoderNetwork:
    return EncoderNetwork(NetworkFiles(Path(name)), layer)
