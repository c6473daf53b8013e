"""The `wfstfeat` command."""

import os
import sys

import click

from wfstfeat import WfstfeatError, __version__
from wfstfeat.cli.catalogue import Catalogue
from wfstfeat.cli.process import die_of_any_signal, set_up_process
from wfstfeat.errors import message_of


@click.group(
    cls=Catalogue,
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
    from wfstfeat.cli.messages import shown_log  # not before: --help needs no logging
    from wfstfeat.settings import using_settings

    shown_log()
    click.get_current_context().with_resource(using_settings(failed=[], run=os.urandom(8).hex()))


@command.result_callback()
def _after_any_command(_result: object) -> None:
    from wfstfeat.failures import refuse_failures

    refuse_failures("and the others are done")


def _run() -> int:
    status = 1
    try:
        return int(command.main(prog_name="wfstfeat", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "wfstfeat COMMAND"
        message, status = f"{error.format_message()} See `{path} --help`.", error.exit_code
    except WfstfeatError as error:
        message = str(error)
    except OSError as error:
        message = message_of(error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # if it is full, Python would try it again
    except MemoryError:
        message = "out of memory; try narrower beams, shorter recordings or a smaller LM"
    from wfstfeat.cli.messages import shown_log

    shown_log().error(" ".join(message.split("\n")))
    return status


def main() -> None:
    try:
        set_up_process()
        sys.exit(_run())
    finally:
        die_of_any_signal()
