import json
import os
import subprocess
from collections.abc import Callable, Iterator
from typing import Any

import pytest

Start = Callable[..., subprocess.Popen[str]]


@pytest.fixture
def start_cli() -> Iterator[Start]:
    """Starts `depcache --server ADDRESS ARGUMENT...`, and ends it after the test."""
    processes: list[subprocess.Popen[str]] = []
    clean = {k: v for k, v in os.environ.items() if not k.startswith("DEPCACHE_")}

    def start(address: str, *arguments: object, **options: Any) -> Any:
        command = [os.environ["DEPCACHE_CLI"], "--server", address, "--timeout", "20s"]
        defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(
            subprocess.Popen(
                [*command, *map(str, arguments)],
                text=True,
                env=clean | {"TERM": "xterm"},
                **defaults | options,
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def start_ui(start_cli: Start) -> Callable[..., tuple[str, subprocess.Popen[str]]]:
    def start(address: str, *flags: object) -> tuple[str, subprocess.Popen[str]]:
        process = start_cli(address, "ui", "--json", *flags)
        line = process.stdout.readline()
        assert line, process.stderr.read()
        return json.loads(line)["url"], process

    return start
