"""Generates the protobuf stubs: as a hook of the build, or run as a script."""

import os
import re
import tempfile
from importlib import resources
from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_HERE = Path(__file__).resolve().parent

# The stubs are a serialized descriptor and calls that protobuf 4.25 has too. Only
# this check keeps them from loading in a protobuf older than their generator.
_VERSION_CHECK = re.compile(
    r"^from google.protobuf import runtime_version.*?\n"
    r"|^_runtime_version.ValidateProtobufRuntimeVersion\(.*?^\)\n",
    re.MULTILINE | re.DOTALL,
)


def generate() -> None:
    with tempfile.TemporaryDirectory(dir=_HERE, prefix="build-") as scratch:
        _run_protoc(scratch)
        for file in Path(scratch).rglob("cache_pb2.*"):
            file.write_text(_VERSION_CHECK.sub("", file.read_text("utf-8")), "utf-8")
            # In one step, since other tests may be importing the stubs.
            os.replace(file, _HERE / "src" / file.relative_to(scratch))


def _run_protoc(out: str) -> None:
    status = protoc.main(
        [
            "protoc",
            f"--proto_path={_HERE.parents[1] / 'protos'}",
            f"--proto_path={resources.files('grpc_tools') / '_proto'}",
            f"--python_out={out}",
            f"--pyi_out={out}",
            "depcache/v1/cache.proto",
        ]
    )
    if status != 0:
        raise RuntimeError(f"protoc ended with status {status}")


class StubsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        generate()


if __name__ == "__main__":
    generate()
