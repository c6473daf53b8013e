"""The front end of a Kaldi GMM system, from the files that Kaldi's steps/decode.sh reads."""

from pathlib import Path

import numpy as np

from wfstfeat.acoustics.features.front_end import FrontEnd, Normalization
from wfstfeat.acoustics.features.mfcc import WINDOWS, Mfcc
from wfstfeat.acoustics.features.steps import Deltas, Projection, Splice, Step
from wfstfeat.arrays import floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.kaldi_model import read_transform
from wfstfeat.formats.toolkits.kaldi_options import Options, SystemFolder, lone_value

# These options of compute-mfcc-feats choose its input and output, or matter only with VTLN.
_HARMLESS = (
    "allow-downsample",
    "allow-upsample",
    "channel",
    "debug-mel",
    "max-feature-vectors",
    "min-duration",
    "output-format",
    "utt2spk",
    "vtln-high",
    "vtln-low",
    "write-utt2dur",
)
_USUAL_MFCC = Mfcc(dither=1.0)  # Kaldi's defaults, with --use-energy=false as in most recipes


def read_mfcc_config(path: Path | None) -> tuple[Mfcc, bool]:
    """Read mfcc.conf, and tell whether it subtracts each utterance's mean.

    Options that the file leaves out have Kaldi's defaults.
    """
    if path is None:
        return _USUAL_MFCC, False
    options = Options(path)
    options.allow_only("window-type", *WINDOWS)
    options.allow_only("vtln-warp", 1.0)
    options.allow_only("vtln-map", "")
    try:
        mfcc = Mfcc(
            sample_rate=int(options.get("sample-frequency", 16000.0)),
            frame_seconds=options.get("frame-length", 25.0) / 1000,
            shift_seconds=options.get("frame-shift", 10.0) / 1000,
            cepstra=options.get("num-ceps", 13),
            mel_bins=options.get("num-mel-bins", 23),
            low_hertz=options.get("low-freq", 20.0),
            high_hertz=options.get("high-freq", 0.0),
            preemphasis=options.get("preemphasis-coefficient", 0.97),
            lifter=options.get("cepstral-lifter", 22.0),
            use_energy=options.get("use-energy", True),
            dither=options.get("dither", 1.0),
            window_type=options.get("window-type", "povey"),
            blackman_coeff=options.get("blackman-coeff", 0.42),
            snip_edges=options.get("snip-edges", True),
            remove_dc_offset=options.get("remove-dc-offset", True),
            round_to_power_of_two=options.get("round-to-power-of-two", True),
            raw_energy=options.get("raw-energy", True),
            energy_floor=options.get("energy-floor", 0.0),
            htk_compat=options.get("htk-compat", False),
        )
    except (ValueError, OverflowError) as error:
        raise WfstfeatError(f"{path}: {error}") from None
    subtracts_mean = options.get("subtract-mean", False)
    options.refuse_the_rest(_HARMLESS)
    return mfcc, subtracts_mean


def _normalization(folder: SystemFolder, subtracts_mean: bool) -> tuple[Normalization, bool]:
    """Return over what the mean is taken, and whether the variance is normalised too."""
    path, older = folder.find("cmvn_opts"), folder.find("norm_vars")
    options = Options(path)
    by_mean = options.get("norm-means", True)
    by_variance = options.get("norm-vars", lone_value(older, True) if older and not path else False)
    options.allow_only("skip-dims", "")
    options.allow_only("reverse", False)
    options.refuse_the_rest(["utt2spk"])
    if by_variance and (subtracts_mean or not by_mean):
        other = "--subtract-mean" if subtracts_mean else "--norm-means=false"
        raise WfstfeatError(f"{path or older}: --norm-vars is not supported with {other}")
    # Once each utterance has a mean of zero, so has each speaker.
    return "utterance" if subtracts_mean else "speaker" if by_mean else "none", by_variance


def _delta_steps(path: Path | None, n_cepstra: int) -> tuple[Step, ...]:
    options = Options(path)
    n_kept = options.get("truncate", 0) or n_cepstra
    try:
        deltas = Deltas(options.get("delta-order", 2), options.get("delta-window", 2))
    except ValueError as error:
        raise WfstfeatError(f"{path}: {error}") from None
    options.refuse_the_rest()
    if not 0 < n_kept <= n_cepstra:
        raise options.unsupported("truncate")
    truncation = Projection(floats(np.eye(n_cepstra, n_kept)), floats(np.zeros(n_kept)))
    return (truncation, deltas) if n_kept < n_cepstra else (deltas,)


def _lda_steps(path: Path, splice_opts: Path | None, n_cepstra: int) -> tuple[Step, ...]:
    """Splice frames and apply final.mat, whose last column may be an offset."""
    options, context = Options(splice_opts), {}
    for name in ("left-context", "right-context"):
        context[name] = options.get(name, 4)
        if not 0 <= context[name] <= 64:
            raise options.unsupported(name)
    options.refuse_the_rest()
    left, right = context.values()
    matrix, width = read_transform(path), (left + 1 + right) * n_cepstra
    if matrix.shape[1] not in (width, width + 1):
        raise WfstfeatError(
            f"{path}: has {matrix.shape[1]} columns, which do not fit {left + 1 + right} spliced "
            f"frames of {n_cepstra} MFCCs, so splice_opts is missing or the features are others"
        )
    # Our splice is as long on both sides, so the frames that Kaldi leaves out get zeros.
    reach = max(left, right)
    unused = ((reach - left) * n_cepstra, (reach - right) * n_cepstra)
    factors = np.pad(matrix[:, :width].T, (unused, (0, 0)))
    return Splice(reach), Projection(floats(factors), floats(matrix[:, width:].sum(axis=1)))


def read_front_end(folder: SystemFolder, mfcc_config: Path | None, dims: int) -> FrontEnd:
    """Return the front end for a model of `dims` dimensions.

    If the files describe none that fits, the error says why, and the caller adds the way out.
    """
    if fmpe := folder.find("final.fmpe"):
        raise WfstfeatError(f"{fmpe}: fMPE features are not supported")
    mfcc, subtracts_mean = read_mfcc_config(mfcc_config)
    normalization, by_variance = _normalization(folder, subtracts_mean)
    if matrix := folder.find("final.mat"):
        steps = _lda_steps(matrix, folder.find("splice_opts", "conf/splice.conf"), mfcc.cepstra)
    else:
        steps = _delta_steps(folder.find("delta_opts"), mfcc.cepstra)
    front_end = FrontEnd(mfcc, normalization, steps, normalizes_variance=by_variance)
    if front_end.dims == dims:
        return front_end
    if matrix:
        raise WfstfeatError(f"{matrix}: gives {front_end.dims} dimensions, not the model's {dims}")
    raise WfstfeatError(
        f"{folder.path}: has no final.mat, and {mfcc} with deltas have {front_end.dims} "
        f"dimensions, not the model's {dims}"
    )
