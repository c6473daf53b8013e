"""The `wfstfeat` command."""

import logging
import os
import sys

import click

from wfstfeat import WfstfeatError, __version__
from wfstfeat.cli import options
from wfstfeat.cli.align import align
from wfstfeat.cli.calibrate import calibrate
from wfstfeat.cli.completion import completion
from wfstfeat.cli.convert import convert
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
from wfstfeat.cli.process import Interrupted, die_of, set_up_process
from wfstfeat.cli.report import report
from wfstfeat.cli.rescore import rescore
from wfstfeat.cli.rover import rover
from wfstfeat.cli.score import score
from wfstfeat.cli.table import table
from wfstfeat.cli.train import train
from wfstfeat.cli.tune import tune
from wfstfeat.errors import message_of
from wfstfeat.failures import refuse_failures


@click.group(
    commands=[
        align,
        calibrate,
        completion,
        convert,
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
        report,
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

    \b
    Examples:
      wfstfeat decode speech.wav
      wfstfeat rescore --help
    """


def _add_common_options(group: click.Group) -> None:
    for member in group.commands.values():
        if isinstance(member, click.Group):
            _add_common_options(member)
        else:
            member.params += options.EVERYWHERE


_add_common_options(command)


def _run() -> int:
    status = 1
    try:
        result = command.main(prog_name="wfstfeat", standalone_mode=False)
        refuse_failures("and the others are done")
        return int(result or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "wfstfeat"
        message, status = f"{error.format_message()} See `{path} --help`.", error.exit_code
    except WfstfeatError as error:
        message = str(error)
    except OSError as error:
        message = message_of(error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # if it is full, Python would try it again
    except MemoryError:
        message = "out of memory; try narrower beams, shorter recordings or a smaller LM"
    logging.getLogger("wfstfeat").error(" ".join(message.split("\n")))
    return status


def main() -> None:
    try:
        set_up_process()
        sys.exit(_run())
    except Interrupted as interruption:
        die_of(interruption.signal)
