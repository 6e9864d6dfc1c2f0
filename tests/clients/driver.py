"""The tests' end of the protocol in README.md."""

import contextlib
import functools
import itertools
import json
import subprocess
import threading

# For what must happen, however loaded the machine is.
PATIENCE_SECONDS = 30


class CallError(Exception):
    def __init__(self, code, message):
        super().__init__(f"{code}: {message}")
        self.code, self.message = code, message


class Driver:
    """One running driver program."""

    def __init__(self, command, directory, environment):
        self.process = subprocess.Popen(
            ["bash", "-c", command],
            cwd=directory,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.warnings = []
        self.calls = {}
        self._ids = itertools.count(1)
        self._changed = threading.Condition()
        self._ended = None
        threading.Thread(target=self._read, daemon=True).start()

    def open(self, address, **options):
        client = Client(self, f"c{next(self._ids)}")
        client.open(address=address, **options)
        return client

    def start(self, client, command):
        call = Call(client, next(self._ids), command)
        self.calls[call.id] = call
        self.send({"id": call.id, "client": client.name, **command})
        return call

    def send(self, command):
        self.process.stdin.write(json.dumps(command).encode() + b"\n")
        self.process.stdin.flush()

    def wait(self, condition, seconds=PATIENCE_SECONDS):
        """Whether `condition`, which is about replies and events, came to hold."""
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._ended, seconds)
        assert condition() or not self._ended, self._ended
        return bool(condition())

    def end_loaders(self):
        """Fails the loaders that a test has left running, inner ones first."""
        for call in reversed(list(self.calls.values())):
            if call.loading:
                call.fail()
        self.calls.clear()

    def kill(self):
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def _read(self):
        line = b""
        try:
            with self.process.stdout as lines:
                for line in lines:
                    with self._changed:
                        self._take(json.loads(line))
                        self._changed.notify_all()
        finally:
            with self._changed:
                self._ended = f"the driver's output ended, after {line[:200]!r}"
                self._changed.notify_all()

    def _take(self, message):
        if message.get("event") == "warning":
            self.warnings.append(message["message"])
        elif call := self.calls.get(message["id"]):
            if message.get("event") == "load":
                call.loads.append(message["keys"])
            elif "event" in message:
                call.events.append(message)
            else:
                call.reply = message


class Client:
    """A client in a driver. `client.get(key="k")` runs that command to its end."""

    def __init__(self, driver, name, context=None):
        self.driver, self.name, self._context = driver, name, context or {}

    def __getattr__(self, op):
        return functools.partial(self._run, op)

    def _run(self, op, **fields):
        return self.start(op, **fields).result()

    def start(self, op, **fields):
        return self.driver.start(self, {"op": op, **self._context, **fields})

    def within(self, call):
        """The same client, as the loader of `call` uses it."""
        return Client(self.driver, self.name, {"in": call.id})

    def load(self, key, **options):
        """Starts get_or_compute, and returns once it is in its loader."""
        return self.start("get_or_compute", key=key, **options).loader()

    def compute(self, key, value, **options):
        """Runs get_or_compute with a loader that, if it is called, returns `value`."""
        call = self.start("get_or_compute", key=key, **options)
        call.settle()
        return call.finish(value) if call.loading else call.result()


class Call:
    """A command that has been sent."""

    def __init__(self, client, number, command):
        self.driver, self.id, self.command = client.driver, number, command
        # Runs commands in this call's loader.
        self.inside = client.within(self)
        # The keys of each call of the loader.
        self.loads = []
        # What a watch has reported.
        self.events = []
        self.reply = None
        self._loads_ended = 0

    def __repr__(self):
        return f"<{self.command} loads={self.loads} reply={self.reply}>"[:500]

    @property
    def loading(self):
        return len(self.loads) > self._loads_ended

    def settle(self):
        assert self.driver.wait(lambda: self.loading or self.reply), f"{self} hangs"

    def loader(self):
        self.settle()
        assert self.loading, f"{self} did not call its loader"
        return self

    def end_loader(self, op, **fields):
        self._loads_ended += 1
        self.driver.send({"in": self.id, "op": op, **fields})

    def fail(self):
        self.end_loader("raise")

    def finish(self, value, **fields):
        """Makes the loader return `value`, and gives the result of the call."""
        field = "values" if isinstance(value, dict) else "value"
        self.end_loader("return", **{field: value}, **fields)
        return self.result()

    def result(self):
        self.settle()
        assert self.reply, f"{self} called its loader"
        if "error" in self.reply:
            raise CallError(**self.reply["error"])
        return self.reply["ok"]

    def code(self):
        """The code of the error that the call ends with, or OK."""
        try:
            self.result()
        except CallError as error:
            return error.code
        return "OK"
