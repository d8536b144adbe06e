"""Starts `ppmcsa` commands by forking a process that has done the imports, which saves a second.

Each is a process of its own all the same. One may have its code altered before it starts.
"""

import gc
import json
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from functools import cache
from importlib import import_module
from pathlib import Path

_asking = threading.Lock()


@cache
def _server(release):
    path = release or Path(__file__).parent.parent
    return subprocess.Popen(
        [sys.executable, "-P", __file__],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(release, **request):
    with _asking:
        print(json.dumps(request, default=str), file=_server(release).stdin, flush=True)
        return json.loads(_server(release).stdout.readline())


class Forked:
    """As much of `subprocess.Popen` as the tests use. The streams are files, written at the end."""

    def __init__(
        self, arguments, stdin=os.devnull, stdout=os.devnull, stderr=os.devnull, **options
    ):
        """`release` is a folder in which another release is installed."""
        self.returncode, self._release = None, options.get("release")
        self.pid = _ask(
            self._release,
            arguments=list(map(str, arguments)),
            streams=[stdin, stdout, stderr],
            cwd=options.get("cwd") or Path.cwd(),
            env=dict(options.get("env") or os.environ),
            altered=options.get("altered"),
        )

    def poll(self):
        if self.returncode is None:
            self.returncode = _ask(self._release, pid=self.pid)
        return self.returncode

    def wait(self, timeout=120):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            assert time.monotonic() < deadline, "the process did not end"
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.wait()


def _become(arguments, streams, cwd, env, altered):
    for number, path in enumerate(streams):
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND if number else os.O_RDONLY
        os.dup2(os.open(path, flags, 0o644), number)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    sys.argv = ["ppmcsa", *arguments]
    try:
        if altered:
            module, name, *given = altered
            getattr(import_module(module), name)(*given)
        os.chdir(cwd)
        import_module("ppmcsa.cli").main()
    except SystemExit as leaving:
        return leaving.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()


def _serve():
    import ppmcsa

    for module in pkgutil.walk_packages(ppmcsa.__path__, "ppmcsa."):
        if not module.name.startswith(("ppmcsa.__main__", "ppmcsa.bench", "ppmcsa.garbling._")):
            import_module(module.name)
    gc.freeze()  # Or a child's first full collection would copy every page.
    children = set()
    for line in os.fdopen(os.dup(0)):
        request = json.loads(line)
        if pid := request.get("pid"):
            ended, status = os.waitpid(pid, os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if ended else None
            children.discard(ended)
        elif answer := os.fork():
            children.add(answer)
        else:
            os._exit(_become(**request))
        os.write(1, f"{json.dumps(answer)}\n".encode())
    for pid in children:
        os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    _serve()
