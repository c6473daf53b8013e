"""What the command sets up for its whole process: threads, the collector and signals."""

import atexit
import gc
import os
import signal
from threading import Thread

from wfstfeat._ext.watchdog import enforce_signals

_SECONDS_TO_CLEAN_UP = 0.5
_LAST_WORDS = b"wfstfeat: error: interrupted\n"


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = number


def _interrupt(number: int, _frame: object) -> None:
    raise Interrupted(number)


def _catch_signals() -> None:
    """They unwind Python, which removes temporary files. Compiled code is not waited for."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    arguments = (reader, _SECONDS_TO_CLEAN_UP, _LAST_WORDS)
    Thread(target=enforce_signals, args=arguments, daemon=True).start()


def die_of(number: int) -> None:
    """A shell's loop, or Make, stops only if the command died of the signal itself."""
    signal.signal(number, signal.SIG_DFL)
    from wfstfeat.progress import erase_bar

    erase_bar()
    os.write(2, _LAST_WORDS)
    signal.raise_signal(number)


def set_up_process() -> None:
    # Our matrices are small, so BLAS threads only spin. They would also make sums, and so the
    # bytes of a trained model, depend on the number of cores. -j is what uses more of them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Scanning the imported modules for cycles, as they load and again at exit, is a tenth of a
    # short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    _catch_signals()
