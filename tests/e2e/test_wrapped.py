import os
import subprocess

from wrappers import WRITER, Wrappers


def test_limits_and_rights_hold_with_every_wrapper_on(tmp_path):
    with Wrappers(tmp_path) as wrappers:
        environment = os.environ | {
            "WRAPPER_FLAGS": "\n".join(wrappers.flags),
            "WRAPPER_AUTHORITY": wrappers.authority.read_text(),
            "WRAPPER_TOKEN": WRITER,
        }
        command = [os.environ["E2E_TEST"], "--gtest_filter=Limits.*:Tokens.*"]
        subprocess.run([*command, "--gtest_brief=1"], env=environment, check=True)
