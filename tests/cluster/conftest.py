import pytest
from rig import Rig


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("cluster"))
    try:
        yield rig.form(3)
    finally:
        rig.close()


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()
