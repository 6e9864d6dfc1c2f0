"""Generates the protobuf stubs: as a hook of the build, or run as a script."""

from importlib import resources
from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def generate() -> None:
    here = Path(__file__).resolve().parent
    status = protoc.main(
        [
            "protoc",
            f"--proto_path={here.parents[1] / 'protos'}",
            f"--proto_path={resources.files('grpc_tools') / '_proto'}",
            f"--python_out={here / 'src'}",
            f"--pyi_out={here / 'src'}",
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
