"""The `wfstfeat` command, without the cost of its imports.

Most runs of the command in the tests would spend longer importing than working. A stand-in program
(client.py) hands its arguments, environment and standard streams to a server (server.py), which has
done the imports and forks for each run. So each run still has a process of its own.

Tests of imports, signals and limits run `tests.support.COMMAND`, the real one. With
WFSTFEAT_TESTS_COLD=1, and on any system but Linux, all tests do.
"""

import atexit
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

_HERE = Path(__file__).parent
# Two servers take turns, so a command that is run twice meets two seeds of Python's hashes, as it
# would in new processes. Networks have their own, because torch makes a process slow to fork.
_N_SERVERS = {"plain": 2, "networks": 1}


def _start_servers(folder, kind):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(folder / kind))
        listener.listen()
        script = [sys.executable, "-P", _HERE / "server.py", folder / kind, str(listener.fileno())]
        for _ in range(_N_SERVERS[kind]):
            server = subprocess.Popen(
                script,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                process_group=0,
            )
            atexit.register(server.communicate)  # It ends when its standard input is closed.


@cache
def stand_in_for(command):
    """Return the path of a program that has the name and the behaviour of `command`."""
    if sys.platform != "linux" or os.environ.get("WFSTFEAT_TESTS_COLD"):
        return command
    folder = Path(tempfile.mkdtemp(prefix="wfstfeat-warm-"))
    atexit.register(shutil.rmtree, folder)
    for kind in _N_SERVERS:
        _start_servers(folder, kind)
    client = shlex.join(map(str, [sys.executable, "-IS", _HERE / "client.py", folder, command]))
    (program := folder / command.name).write_text(f'#!/bin/sh\nexec {client} "$@"\n')
    program.chmod(0o755)
    return program
