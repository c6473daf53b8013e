"""The `wfstfeat` command."""

import atexit
import gc
import logging
import os
import signal
import sys

import click

from wfstfeat import WfstfeatError, __version__
from wfstfeat.cli.align import align
from wfstfeat.cli.calibrate import calibrate
from wfstfeat.cli.decode import decode
from wfstfeat.cli.detect import detect
from wfstfeat.cli.effective_lm import effective_lm
from wfstfeat.cli.export_fst import export_fst
from wfstfeat.cli.features import features
from wfstfeat.cli.graph import graph
from wfstfeat.cli.import_kaldi import import_kaldi
from wfstfeat.cli.info import info
from wfstfeat.cli.lattice import lattice
from wfstfeat.cli.lm import lm
from wfstfeat.cli.mix_noise import mix_noise
from wfstfeat.cli.prepare import prepare
from wfstfeat.cli.rescore import rescore
from wfstfeat.cli.rover import rover
from wfstfeat.cli.score import score
from wfstfeat.cli.table import table
from wfstfeat.cli.train import train
from wfstfeat.cli.tune import tune


@click.group(
    commands=[
        align,
        calibrate,
        decode,
        detect,
        effective_lm,
        export_fst,
        features,
        graph,
        import_kaldi,
        info,
        lattice,
        lm,
        mix_noise,
        prepare,
        rescore,
        rover,
        score,
        table,
        train,
        tune,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="wfstfeat")
def command() -> None:
    """WFST decoding and lattice rescoring for speech.

    Try `wfstfeat decode speech.wav`, or `wfstfeat COMMAND --help`.
    """


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "wfstfeat: warning: " if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()


def _set_up_process() -> None:
    # Our matrices are small, so BLAS threads only spin. They would also make sums, and so the
    # bytes of a trained model, depend on the number of cores. -j is what uses more of them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Scanning the imported modules for cycles, as they load and again at exit, is a tenth of a
    # short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Leave by an exception, so that temporary files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("wfstfeat")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def main() -> None:
    _set_up_process()
    status = 1
    try:
        sys.exit(command.main(prog_name="wfstfeat", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "wfstfeat"
        message, status = f"{error.format_message()} See `{path} --help`.", error.exit_code
    except click.Abort:
        message, status = "interrupted", 128 + signal.SIGINT
    except WfstfeatError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        message = "out of memory; try narrower beams, shorter recordings or a smaller LM"
    click.echo(f"wfstfeat: error: {' '.join(message.split(chr(10)))}", err=True)
    sys.exit(status)
