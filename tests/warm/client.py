"""Has a server run the command. Usage: client.py SERVERS' FOLDER, REAL COMMAND, ARGUMENTS."""

import _socket  # `socket` itself takes longer to import than all the rest takes to run.
import marshal
import os
import sys

# A fork does not have our other descriptors, and starts with more memory than the real command.
NEED_THE_REAL_COMMAND = ("/dev/fd/", "--max-memory")


def main(folder, command, *arguments):
    line, status = " ".join(arguments), b""
    if not any(text in line for text in NEED_THE_REAL_COMMAND):
        connection = _socket.socket(_socket.AF_UNIX)
        connection.connect(f"{folder}/{'networks' if 'hf:' in line else 'plain'}")
        streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
        connection.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        connection.sendall(marshal.dumps((arguments, dict(os.environ), os.getcwd())))  # noqa: PTH109
        connection.shutdown(_socket.SHUT_WR)
        status = connection.recv(16)
        if status != b"declined":
            if int(status) < 0:
                os.kill(os.getpid(), -int(status))
            os._exit(int(status))
    os.execv(command, [command, *arguments])


if __name__ == "__main__":
    main(*sys.argv[1:])
