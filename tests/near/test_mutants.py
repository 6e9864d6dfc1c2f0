"""The checker catches each bug of mutants.py. The soak runs this, and CI does not.

It builds the server and the readers once more, and an edit to them may outdate a bug.
"""

import os
import subprocess
from pathlib import Path

import faults
import mutants
import pytest
from scene import BUILD, build_go_reader, cluster, python, standalone
from server_fixtures import ROOT

COPY = BUILD / "mutants"
IS_ON = {
    ".cc": '(std::getenv("BUG_{}") != nullptr)',
    ".h": '(std::getenv("BUG_{}") != nullptr)',
    ".py": '("BUG_{}" in __import__("os").environ)',
    ".go": 'planted("BUG_{}")',
}
GO_SWITCH = b"""package depcache
import "os"
func planted(name string) bool { return os.Getenv(name) != "" }
"""

# With the scene, the flags of the servers, and those of the checker.
STAGES = [
    (
        mutants.WHAT_IS_RECALLED + mutants.WHO_WAITS + mutants.HOW_LONG,
        (standalone, [], []),
    ),
    (mutants.UNDER_EVICTION, (standalone, ["--memory=256KiB"], ["--evicting"])),
    (mutants.IN_CLIENTS, (standalone, [], [])),
    (mutants.ACROSS_RUNS, (standalone, [faults.LONG_TIMEOUT], ["--lossy"])),
    (mutants.IN_A_CLUSTER, (cluster, faults.LONG_LEASE, ["--across-slots"])),
    (mutants.WHEN_SLOTS_MOVE, (cluster, faults.LONG_LEASE, faults.AROUND_A_MEMBER)),
    (mutants.WHEN_A_LEASE_ENDS, (cluster, faults.SHORT_LEASE, faults.AROUND_A_MEMBER)),
]
CASES = [(mutant, stage) for group, stage in STAGES for mutant in group]


def mutated_sources() -> dict[str, bytes]:
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    paths = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    paths.append("clients/python/src/depcache/v1/cache_pb2.py")
    sources = {path: (ROOT / path).read_bytes() for path in paths}
    misfits = []
    for mutant, _ in CASES:
        for path, old, new in mutant.edits:
            text = sources[path].decode()
            if text.count(old) != 1:
                misfits.append(f"{mutant.name} no longer fits {path}")
            is_on = IS_ON[Path(path).suffix].format(mutant.name)
            planted = new.replace("BUG", is_on).replace("$", old)
            sources[path] = text.replace(old, planted).encode()
    if misfits:
        pytest.exit("\n".join(misfits), pytest.ExitCode.TESTS_FAILED)
    return sources | {"clients/go/planted.go": GO_SWITCH}


@pytest.fixture(scope="module")
def programs():
    for path, content in mutated_sources().items():
        file = COPY / path
        if not file.exists() or file.read_bytes() != content:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
    build = COPY / "build"
    configure = ["cmake", "-S", COPY, "-B", build, "-G", "Ninja"]
    configure += ["-DDEPCACHE_BUILD_TESTS=ON", "-DDEPCACHE_WERROR=ON"]
    subprocess.run([*configure, "-DCMAKE_CXX_FLAGS_RELEASE=-O0"], check=True)
    subprocess.run(
        ["cmake", "--build", build, "--target", "depcached", "near_reader"],
        env=os.environ | {"CCACHE_BASEDIR": str(COPY)},
        check=True,
    )
    return {
        "cpp": [build / "tests/bin/near_reader"],
        "go": build_go_reader(COPY, build),
        "python": python("blocking", COPY),
        "asyncio": python("asyncio", COPY),
    }


@pytest.fixture(autouse=True)
def mutated_server(monkeypatch):
    monkeypatch.setenv("DEPCACHED", str(COPY / "build/bin/depcached"))


def test_the_copy_is_sound_while_its_bugs_are_off(rig, programs):
    standalone(rig, programs).assert_harmless(faults.recalls_are_slow)


@pytest.mark.parametrize(
    ("mutant", "stage"), CASES, ids=[mutant.name for mutant, _ in CASES]
)
def test_a_mutant_is_caught(rig, programs, monkeypatch, mutant, stage):
    monkeypatch.setenv(f"BUG_{mutant.name}", "1")
    set_up, server_flags, checker_flags = stage
    scene = set_up(rig, {mutant.reader: programs[mutant.reader]}, *server_flags)
    scene.assert_caught(mutant.fault, *checker_flags)
