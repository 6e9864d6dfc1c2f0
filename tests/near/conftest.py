import os
import random
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest
from rig import Rig
from scene import CPP, SEED, SOAKING, Command, build_go_reader, python


@pytest.fixture
def rig(tmp_path: Path) -> Iterator[Rig]:
    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture(scope="session")
def readers() -> dict[str, Command]:
    """One in each language. A soak takes some, as a slow one can cover for another."""
    programs = {"python": python("blocking"), "asyncio": python("asyncio"), "cpp": CPP}
    if shutil.which("go") or os.environ.get("REQUIRE_TEST_TOOLS"):
        programs["go"] = build_go_reader()
    if not SOAKING:
        return programs
    rng = random.Random(SEED)
    return dict(rng.sample(sorted(programs.items()), rng.randint(1, len(programs))))
