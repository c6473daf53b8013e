from pathlib import Path

import click

from wfstfeat.cli import options


@click.command("import-kaldi")
@click.option("--kaldi-model", "model_path", type=options.PATH, required=True, help="final.mdl.")
@click.option("--fst", type=options.PATH, required=True, help="HCLG.fst.")
@click.option("--words", type=options.PATH, required=True, help="words.txt.")
@click.option("--kaldi-phones", "phones", type=options.PATH, required=True, help="phones.txt.")
@click.option(
    "--mfcc-config",
    type=options.PATH,
    show_default="16 kHz, --use-energy=false",
    help="The mfcc.conf of its features, for decoding audio.",
)
@click.option(
    "-o",
    "--output",
    metavar="PREFIX",
    type=options.SPEC,
    required=True,
    help="Write PREFIX.model and PREFIX.graph.",
)
def import_kaldi(
    model_path: Path, fst: Path, words: Path, phones: Path, mfcc_config: Path | None, output: str
) -> None:
    """Convert a Kaldi GMM system.

    A model of MFCCs with deltas then decodes audio; any model decodes Kaldi's features.

    \b
    Example:
      wfstfeat import-kaldi --kaldi-model final.mdl --fst HCLG.fst \\
          --words words.txt --kaldi-phones phones.txt -o kaldi
    """
    from wfstfeat.acoustics.features.mfcc import Mfcc
    from wfstfeat.graph import kaldi

    mfcc = kaldi.read_mfcc_config(mfcc_config) if mfcc_config else Mfcc()
    model, graph = kaldi.import_kaldi(model_path, fst, words, phones, mfcc)
    model.save(Path(f"{output}.model"))
    graph.save(Path(f"{output}.graph"))
