"""The real server on a given data directory, for tests that end it at any moment."""

import contextlib
import os
import re
import signal
import subprocess
import threading
import time

import grpc

from depcache.v1 import cache_pb2 as pb


def wait_until(condition, pause=0.0002):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause)
    return result


class Daemon:
    """Returns before the server listens. Leaving its `with` block is kill -9."""

    def __init__(self, data_dir, *flags):
        command = [os.environ["DEPCACHED"], "--listen=127.0.0.1:0", "--threads=2"]
        self.log = ""
        self._channel = None
        self._listening_or_ended = threading.Event()
        # The log is a pipe, so that a limit on the size of files is an I/O error in
        # the data directory alone.
        self.process = subprocess.Popen(
            [*command, "--data-dir", data_dir, *flags],
            stderr=subprocess.PIPE,
            text=True,
            env={k: v for k, v in os.environ.items() if not k.startswith("DEPCACHE_")},
        )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        with self.process.stderr as lines:
            for line in lines:
                self.log += line
                if "listening on" in line:
                    self._listening_or_ended.set()
        self._listening_or_ended.set()

    def past_start(self):
        return self._listening_or_ended.is_set()

    def connect(self):
        self._listening_or_ended.wait(60)
        address = re.search(r"listening on (\S+)", self.log)
        assert address, f"the server did not start: {self.log}"
        self._channel = grpc.insecure_channel(
            address[1], options=[("grpc.enable_http_proxy", 0)]
        )
        return self

    def call(self, method, **fields):
        return self._channel.unary_unary(
            f"/depcache.v1.CacheService/{method}",
            request_serializer=lambda request: request.SerializeToString(),
            response_deserializer=getattr(pb, f"{method}Response").FromString,
        )(getattr(pb, f"{method}Request")(**fields), timeout=60)

    def open_files(self):
        """Their names, without the folders."""
        names = set()
        folder = f"/proc/{self.process.pid}/fd"
        with contextlib.suppress(OSError):
            for descriptor in os.listdir(folder):
                with contextlib.suppress(OSError):
                    names.add(os.path.basename(os.readlink(f"{folder}/{descriptor}")))
        return names

    def freeze(self):
        """Holds it where it is. False if it has ended."""
        if self.process.poll() is not None:
            return False
        os.kill(self.process.pid, signal.SIGSTOP)
        events = os.WSTOPPED | os.WEXITED | os.WNOWAIT
        return os.waitid(os.P_PID, self.process.pid, events).si_code == os.CLD_STOPPED

    def begin_stop(self):
        # The server would wait out its drain time for an idle connection.
        self._channel.close()
        self.process.terminate()

    def wait(self):
        self._reader.join(60)
        return self.process.wait(60)

    def stop(self):
        self.begin_stop()
        return self.wait()

    def kill(self):
        self.process.kill()
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        if self._channel:
            self._channel.close()
