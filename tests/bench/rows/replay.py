"""Replays each trace as get-or-set, with tags and invalidations."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from harness.figures import Figure
from harness.processes import run_native
from harness.traces import each_trace


def measure(options: Namespace) -> Iterator[Figure]:
    for name, keys in each_trace(options):
        for figure in run_native("replay", options, stdin=keys.tobytes()):
            yield replace(figure, work=f"{name} replayed: {figure.work}")
