import logging
from pathlib import Path

import click

from wfstfeat import WfstfeatError
from wfstfeat.cli import options
from wfstfeat.cli.printing import print_figures

log = logging.getLogger(__name__)


@click.command()
@click.argument("reference_path", metavar="REFERENCE", type=options.PATH)
@click.argument("hypothesis", type=options.PATH)
@options.comparison
@options.output
@options.as_json
def calibrate(
    reference_path: Path,
    hypothesis: Path,
    map_path: Path | None,
    case_sensitive: bool,
    output: Path | None,
    as_json: bool,
) -> None:
    """Fit confidences to how often words are right, for --calibration.

    HYPOTHESIS is a CTM of development speech, made without --calibration.

    \b
    Example:
      wfstfeat calibrate data/dev dev.ctm -o calibration.toml
    """
    from wfstfeat.api.scoring import align_systems
    from wfstfeat.api.transcripts import as_comparison
    from wfstfeat.evaluation.calibration import normalized_cross_entropy
    from wfstfeat.training.calibration import fit_calibration

    [scores] = align_systems(reference_path, [hypothesis], as_comparison(map_path, case_sensitive))
    confidences, correct = scores.confidences()
    if not len(correct):
        raise WfstfeatError(f"{hypothesis}: has no confidences; give a CTM with six columns")
    if (before := normalized_cross_entropy(confidences, correct)) is None:
        raise WfstfeatError(f"{hypothesis}: needs both right and wrong words; use more speech")
    calibration = fit_calibration(confidences, correct)
    if output or not as_json:
        calibration.write(output)
    after = normalized_cross_entropy(calibration(confidences), correct)
    log.info(f"{hypothesis}: NCE {before:.3f} in {len(correct)} words, now {after:.3f}")
    if as_json:
        figures = {"words": len(correct), "nce_before": before, "nce": after}
        print_figures(figures | calibration._asdict(), as_json)
