"""Starts the command and its workers as forks of a server that has imported everything, which saves a second each time.

A fork has its own process group, folder, environment, streams and exit code. It shares with its server whatever a
process reads only at its start, such as the hash seed. So a process that needs other such settings starts as usual.

`fork_server.py` is the other end. As a program, this file stands in for `bilevel-bench` in a shell script. It imports
only the standard library, so that it starts quickly.
"""

import json
import os
import re
import resource
import select
import signal
import socket
import subprocess
import sys
import zlib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

COMMAND_MODULE = "bilevel_bench.__main__"
WORKER_MODULE = "bilevel_bench.runner.processes.channel"
# Numbers travel as text of this length, so that each is read whole and alone.
NUMBER_BYTES = 12
# This environment variable names the folder with the servers' sockets.
_FOLDER_VARIABLE = "BILEVEL_BENCH_TEST_FORKS"
# Python or a library reads these variables only once. PYTHONPATH is an exception, since a fork applies it.
_READ_AT_START = re.compile(r"PYTHON(?!PATH).*|.*_NUM_THREADS|NUMBA_.*|MPL.*|LC_.*|LANG|TZ|TMPDIR|HOME")
_INHERITED_LIMITS = (resource.RLIMIT_FSIZE, resource.RLIMIT_AS)


def _address(module, environment):
    """The socket of the server that has started as this process would. It need not exist."""
    variables = sorted(item for item in environment.items() if _READ_AT_START.fullmatch(item[0]))
    settings = (module, variables, [resource.getrlimit(limit) for limit in _INHERITED_LIMITS])
    return Path(os.environ.get(_FOLDER_VARIABLE, os.devnull), str(zlib.crc32(repr(settings).encode())))


def can_fork(module, environment):
    return _address(module, environment).exists()


@contextmanager
def fork_servers():
    """Runs one server for commands and one for workers, for this process and all its descendants."""
    from tempfile import TemporaryDirectory

    from bilevel_bench.runner.processes import launching

    worker_environment = launching._FIXED_HASHES | os.environ | launching._ONE_THREAD
    environments = {COMMAND_MODULE: os.environ, WORKER_MODULE: worker_environment}
    with ExitStack() as stack:
        os.environ[_FOLDER_VARIABLE] = stack.enter_context(TemporaryDirectory())
        for module, environment in environments.items():
            with socket.create_server(str(_address(module, environment)), family=socket.AF_UNIX) as listener:
                program = [sys.executable, Path(__file__).with_name("fork_server.py"), module, str(listener.fileno())]
                server = subprocess.Popen(program, env=environment, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
            stack.enter_context(server)  # it ends when its input is closed
        yield


def send_number(connection, number):
    connection.sendall(str(number).encode().rjust(NUMBER_BYTES))


class Fork:
    """Runs `python -m module arguments`, and has the parts of `subprocess.Popen` that a caller needs.

    `descriptors` maps each file descriptor of the new process to one of this process.
    """

    def __init__(self, module, arguments, environment, descriptors, folder="."):
        self.args = arguments
        self.returncode = None
        self._connection = socket.socket(socket.AF_UNIX)
        self._connection.connect(str(_address(module, environment)))
        request = [arguments, dict(environment), list(descriptors), str(Path(folder).absolute())]
        socket.send_fds(self._connection, [b"\n"], list(descriptors.values()))
        self._connection.sendall(json.dumps(request).encode())
        self._connection.shutdown(socket.SHUT_WR)
        self.pid = self._receive_number()

    def _receive_number(self):
        return int(self._connection.recv(NUMBER_BYTES, socket.MSG_WAITALL))

    def poll(self, seconds=0):
        if self.returncode is None and select.select([self._connection], [], [], seconds)[0]:
            self.returncode = self._receive_number()
            self._connection.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def finish(self, timeout=None):
        """Returns the exit code. After a timeout or an interrupt it kills the process."""
        try:
            return self.wait(timeout)
        finally:
            if self.returncode is None:
                with suppress(ProcessLookupError):
                    os.kill(self.pid, signal.SIGKILL)


def fork_workers():
    """Makes the workers that this process starts from now on forks."""
    from bilevel_bench.runner.processes import launching

    def popen(command, **options):
        if WORKER_MODULE not in command or not can_fork(WORKER_MODULE, options["env"]):
            return subprocess.Popen(command, **options)
        arguments = command[command.index(WORKER_MODULE) + 1 :]
        with Path(os.devnull).open() as no_input:
            streams = {0: no_input.fileno(), 1: options["stdout"], 2: 2}
            passed = {descriptor: descriptor for descriptor in options["pass_fds"]}
            return Fork(WORKER_MODULE, arguments, options["env"], streams | passed)

    launching.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": popen})


if __name__ == "__main__":
    if not can_fork(COMMAND_MODULE, os.environ):
        installed = Path(sys.executable).with_name("bilevel-bench")
        os.execv(installed, [installed, *sys.argv[1:]])
    sys.exit(Fork(COMMAND_MODULE, sys.argv[1:], os.environ, {0: 0, 1: 1, 2: 2}).finish())
