"""Times one of Kaldi's decoders, in a process of its own: their wheels hang beside other OpenFsts.

Run by search.py. Each line on standard input asks for one pass over the scores, and is answered by
a line of JSON.
"""

import json
import sys
import time
from collections.abc import Callable

import kaldifst
import numpy as np
from numpy.typing import NDArray

Decode = Callable[[NDArray[np.float32]], tuple[float, float]]  # scores to (seconds, path cost)


def faster_decoder(fst: kaldifst.StdConstFst, options: dict[str, float]) -> Decode:
    import kaldi_decoder as kaldi

    limits = {name: options[name] for name in ("beam", "max_active", "min_active")}
    decoder = kaldi.FasterDecoder(fst, kaldi.FasterDecoderOptions(**limits))

    def decode(scores: NDArray[np.float32]) -> tuple[float, float]:
        decodable = kaldi.DecodableCtc(scores)
        began = time.process_time()
        decoder.decode(decodable)
        _, path = decoder.get_best_path()
        seconds = time.process_time() - began
        weight = kaldifst.get_linear_symbol_sequence(path)[3]
        return seconds, weight.value1 + weight.value2

    return decode


def lattice_faster_decoder(fst: kaldifst.StdConstFst, options: dict[str, float]) -> Decode:
    import kaldi_hmm_gmm as kaldi

    config = kaldi.LatticeFasterDecoderConfig(**options, determinize_lattice=False)
    decoder, unused_model = kaldi.LatticeFasterDecoder(fst, config), kaldi.TransitionModel()

    def decode(scores: NDArray[np.float32]) -> tuple[float, float]:
        decodable = kaldi.DecodableCtc(scores)
        began = time.process_time()
        result = kaldi.decode_utterance_lattice_faster(decoder, decodable, unused_model, "", True)
        return time.process_time() - began, -result[3]

    return decode


def main() -> None:
    peer, fst_path, scores_path, options = sys.argv[1:]
    fst = kaldifst.StdConstFst(kaldifst.StdVectorFst.read(fst_path))
    make = {"FasterDecoder": faster_decoder, "LatticeFasterDecoder": lattice_faster_decoder}[peer]
    decode = make(fst, json.loads(options))
    matrices = list(np.load(scores_path).values())
    for _ in sys.stdin:
        seconds, cost = np.sum([decode(matrix) for matrix in matrices], axis=0)
        print(json.dumps([seconds, cost]), flush=True)


if __name__ == "__main__":
    main()
