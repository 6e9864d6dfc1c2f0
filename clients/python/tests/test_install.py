"""Installs the package as users do, then runs the documentation's examples.

The builds use this environment's pinned tools, so they need no network. Only the
packages of pins/ are fetched, once.
"""

import re
import shutil
import subprocess
import sys
from importlib import metadata

import pytest
from helpers import HERE, extras, run_python
from packaging.requirements import Requirement
from server_fixtures import ROOT

BUILD_INPUTS = ["pyproject.toml", "CMakeLists.txt", ".gitignore"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, target):
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps"]
    pip += ["--no-build-isolation", "--check-build-dependencies", "--no-cache-dir"]
    run(*pip, "--target", target, requirement, cwd=target.parent)
    return target


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of today's sources, committed or not."""
    copy = tmp_path_factory.mktemp("repository")
    for name in BUILD_INPUTS:
        shutil.copy(ROOT / name, copy)
    for name in ("protos", "clients/python"):
        shutil.copytree(
            ROOT / name,
            copy / name,
            ignore=shutil.ignore_patterns("*_pb2.*", "build-*"),
        )
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(*git, "init", cwd=copy)
    run(*git, "add", ".", cwd=copy)
    run(*git, "commit", "--no-gpg-sign", "-m", "Test", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def from_wheel(repository, tmp_path_factory):
    # This builds an sdist, and the wheel from that.
    out = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "-o", out, repository, cwd=out)
    return install(next(out.glob("*.whl")), out / "site")


def test_a_git_url_installs_the_same_files_as_the_wheel(
    repository, from_wheel, tmp_path
):
    def files(site):
        package = site / "depcache"
        return {
            str(p.relative_to(package))
            for p in package.rglob("*")
            if "__pycache__" not in p.parts
        }

    from_git = install(f"git+{repository.as_uri()}", tmp_path / "site")
    assert files(from_git) == files(from_wheel)
    assert {"py.typed", "v1/cache_pb2.py", "v1/cache_pb2.pyi"} <= files(from_git)


@pytest.mark.parametrize("pins", ["oldest", "newest"])
def test_the_wheel_works_beside_the_packages_that_it_allows(from_wheel, pins):
    site = extras(pins)
    installed = {d.name: d.version for d in metadata.distributions(path=[str(site)])}
    [wheel] = metadata.distributions(path=[str(from_wheel)])
    for requirement in map(Requirement, wheel.requires):
        if requirement.marker:  # That of an extra.
            continue
        assert installed[requirement.name] in requirement.specifier
        if pins == "oldest":
            assert str(requirement.specifier) == f">={installed[requirement.name]}"

    paths = [from_wheel, site, ROOT / "tests/support"]
    tests = [HERE / f"test_{name}.py" for name in ("operations", "compute", "http2")]
    run_python(
        f"""
        import sys, google.protobuf, grpc, pytest, depcache
        assert google.protobuf.__version__ == {installed["protobuf"]!r}
        assert grpc.__version__ == {installed["grpcio"]!r}
        assert depcache.__file__.startswith({str(from_wheel)!r})
        sys.exit(pytest.main(["-q", *sys.argv[1:]]))
        """,
        *tests,
        paths=paths,
    )


def test_the_examples_print_what_their_comments_say(from_wheel, start_server):
    server = start_server("--near-timeout", "10s")
    page = (ROOT / "docs/clients/python.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    code = "\n".join(blocks).replace("127.0.0.1:50051", server.address)
    assert server.address in code
    expected = re.findall(r"print\(.*\)  # (.*)", code)
    assert expected
    assert run(sys.executable, "-c", code, cwd=from_wheel).splitlines() == expected
