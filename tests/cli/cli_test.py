"""Usage: cli_test.py DEPCACHE DEPCACHED"""

import base64
import json
import os
import pty
import re
import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CLI, SERVER = sys.argv[1:3]
CLEAN_ENV = {k: v for k, v in os.environ.items() if not k.startswith("DEPCACHE_")}
AWKWARD = 'a"b\\N\n\x1b[31m\u009b&lt;é'


class CliTest(unittest.TestCase):
    def setUp(self):
        self.dir = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.start_server()

    def start_server(self, *flags, listen="127.0.0.1:0"):
        data = tempfile.mkdtemp(dir=self.dir)
        command = [SERVER, "--listen", listen, "--data-dir", data, *flags]
        server = self.enterContext(
            subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=CLEAN_ENV)
        )
        self.addCleanup(server.kill)
        for line in server.stderr:
            if found := re.search(
                r"listening on (127\.0\.0\.1:\d+|unix:\S+socket)", line
            ):
                self.env = {**CLEAN_ENV, "DEPCACHE_SERVER": found[1]}
                return
        self.fail("the server did not start")

    def run_cli(self, *args, code=0, stdin=b""):
        done = subprocess.run(
            [CLI, *args], input=stdin, capture_output=True, env=self.env
        )
        self.assertEqual(done.returncode, code, (args, done.stderr))
        return done

    def out(self, *args, **options):
        return self.run_cli(*args, **options).stdout.decode()

    def err(self, *args, code):
        return self.run_cli(*args, code=code).stderr.decode()

    def json(self, *args, **options):
        return json.loads(self.out("--json", *args, **options))

    def test_values_come_back_byte_for_byte(self):
        value = bytes(range(256))
        (self.dir / "value").write_bytes(value)
        self.run_cli("set", "piped", stdin=value)
        self.run_cli("set", "file", "--file", self.dir / "value")
        for key in "piped", "file":
            self.assertEqual(self.run_cli("get", key).stdout, value)
        self.assertEqual(
            base64.b64decode(self.json("get", "file")["value_base64"]), value
        )

    def test_any_word_can_be_a_key_a_tag_or_a_value(self):
        for word in "[a,b]", "stats", "++", "-x", "--", "\x01", AWKWARD:
            self.run_cli("set", "--", word, word)
            self.run_cli("tag", "--", word, word)
            self.assertEqual(self.out("get", "--", word), word)
            self.assertEqual(self.json("get", "--", word)["value"], word)
            self.assertEqual(self.json("graph", "--", word)["tags"], [word])
        self.run_cli("set", "empty", "", stdin=b"not this")
        self.assertEqual(self.out("get", "empty"), "")

    def test_json_escapes_what_could_steer_a_terminal_and_keeps_letters(self):
        value = "é\x1b\x7f\x9b\u2028\u202e"
        self.run_cli("set", "k", value)
        printed = self.out("--json", "get", "k")
        self.assertIn(r'"é\u001b\u007f\u009b\u2028\u202e"', printed)
        self.assertEqual(json.loads(printed)["value"], value)

    def test_a_terminal_gets_a_newline(self):
        self.run_cli("set", "k", "v")
        reader, terminal = pty.openpty()
        self.addCleanup(os.close, reader)
        subprocess.run([CLI, "get", "k"], stdout=terminal, env=self.env, check=True)
        os.close(terminal)
        with open(reader, "rb", closefd=False) as screen:
            self.assertEqual(screen.readline(), b"v\r\n")

    def test_misses_and_refusals_exit_with_1(self):
        self.run_cli("set", "k", "1", "--ttl", "5m")
        self.assertEqual(self.out("incr", "k", "-5"), "-4\n")
        self.run_cli("touch", "k", "0")
        self.assertNotIn("time_left_seconds", self.json("graph", "k"))
        for command in (
            "get no", "delete no", "touch no 1", "incr no", "tag no t", "depend k no",
            "graph no", "query no.*", "set k v --add", "set no v --replace",
            "set k v --if-version 1", "set j v --depends-on no",
        ):  # fmt: skip
            self.run_cli(*command.split(), code=1)
        token = self.json("get", "j", code=1)["fill_token"]
        self.run_cli("flush")
        refusal = self.json("set", "j", "v", "--fill-token", token, code=1)
        self.assertEqual(refusal["outcome"], "stale_fill")

    def test_usage_errors_exit_with_2(self):
        for command in (
            "", "fetch k", "get", "get a b", "set k v --ttl soon", "incr k 1.5",
            "invalidate", "versions", "query *.*", "query a.b.*", "set k v --file f",
        ):  # fmt: skip
            self.assertTrue(self.err(*command.split(), code=2))
        self.assertIn("no command or option fetch", self.err("fetch", "k", code=2))

    def test_help_is_a_command_too(self):
        self.assertEqual(self.out("help"), self.out("--help"))
        self.assertEqual(self.out("help", "set"), self.out("set", "--help"))
        self.assertIn("no command fetch", self.err("help", "fetch", code=2))

    def test_a_duration_may_have_several_units(self):
        self.run_cli("set", "k", "v", "--ttl", "1h30m")
        left = self.json("graph", "k")["time_left_seconds"]
        self.assertTrue(5100 < left <= 5400, left)
        self.assertIn("1h30m", self.err("touch", "k", "1h30", code=2))

    def test_a_star_gets_a_hint_unless_it_ends_a_namespace(self):
        self.run_cli("set", "plain", "", "--tag", "supplier:1")
        self.run_cli("set", "star", "", "--tag", "supplier:*")
        for name in ("--tag", "supplier:*"), ("--namespace", "plai*"):
            self.assertIn("no wildcard", self.err("invalidate", *name, code=0))
        self.run_cli("get", "plain")
        self.run_cli("get", "star", code=1)
        self.assertEqual(self.err("invalidate", "-n", "a:*", "-t", "t", code=0), "")

    def test_a_server_may_be_on_a_unix_socket(self):
        address = f"unix:{self.dir}/socket"
        error = self.err("health", "--server", address, code=3)
        self.assertIn(f"no server answers at {address}", error)
        self.start_server(listen=address)
        self.assertEqual(self.env["DEPCACHE_SERVER"], address)
        self.run_cli("set", "k", "v")
        self.assertEqual(self.out("keys"), "k\n")

    def test_stats_has_the_near_cache_if_the_server_does(self):
        self.assertNotIn("near", self.json("stats"))
        self.start_server("--near-timeout", "1500ms")
        self.assertEqual(self.json("stats")["near"]["timeout_seconds"], 1.5)
        self.assertRegex(self.out("stats"), r"\nnear\.holders +0\n")

    def test_errors_exit_with_3_and_name_the_cause(self):
        self.assertIn("not UTF-8", self.err("get", b"\xff", code=3))
        self.assertIn(
            "No such file", self.err("set", "k", "-f", self.dir / "no", code=3)
        )
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{unused.getsockname()[1]}"
            error = self.err("health", "--server", address, code=3)
        self.assertIn(f"no server answers at {address}", error)

    def test_a_wrong_address_is_refused_with_the_right_form(self):
        address = "http://" + self.env["DEPCACHE_SERVER"]
        self.assertIn("host:port", self.err("health", "--server", address, code=3))

    def test_proxy_variables_are_ignored(self):
        with socket.socket() as refusing:
            refusing.bind(("127.0.0.1", 0))
            for name in "http_proxy", "https_proxy", "grpc_proxy":
                self.env[name] = f"http://127.0.0.1:{refusing.getsockname()[1]}"
            for name in "no_proxy", "no_grpc_proxy":
                self.env.pop(name, None)
            self.assertEqual(self.out("health"), "serving\n")

    def test_an_invalidation_waits_for_its_server_until_the_timeout(self):
        with socket.socket() as reserved:
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reserved.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{reserved.getsockname()[1]}"
            command = ["invalidate", "--tag", "t", "--server", address, "--timeout"]
            self.assertEqual(self.err(*command, "1s", code=3).count("\n"), 1)
            with subprocess.Popen([CLI, *command, "60s"], env=self.env) as waiting:
                self.assertRaises(subprocess.TimeoutExpired, waiting.wait, 0.5)
                self.start_server(listen=address)
        self.assertEqual(waiting.returncode, 0)

    def test_a_fill_dated_before_the_server_started_is_refused(self):
        token = self.json("get", "k", "--source-age", "30m", code=1)["fill_token"]
        self.run_cli("set", "k", "v", "--fill-token", token, code=1)

    def test_invalidations_change_versions_and_may_be_soft(self):
        self.run_cli("set", "--tag", "t", "k", "v")
        names = "--tag", "t", "--namespace", "n"
        changed = self.json("invalidate", *names, "--grace", "5m")
        self.assertEqual(self.json("versions", *names), changed)
        self.assertEqual(
            self.out("versions", "-t", "t"), f"tag t {changed['tags']['t']}\n"
        )
        self.run_cli("get", "k", code=1)
        self.assertEqual(self.out("get", "k", "--max-staleness", "5m"), "v")
        self.assertEqual(self.json("stats")["stale_hits"], 1)
        self.assertRegex(self.out("stats"), r"\ndeaths\.deleted +0\n")

    def test_members_says_that_a_lone_server_is_in_no_cluster(self):
        self.assertIn("not in a cluster", self.err("members", code=1))
        printed = self.out("members", "--json", code=1)
        self.assertEqual(json.loads(printed), {"in_cluster": False})

    def test_query_lists_rows_and_columns(self):
        for key in "a.x", "a.y.z", "b.x":
            self.run_cli("set", key, "")
        self.assertEqual(self.out("query", "a.*"), "a.x\na.y.z\n")
        self.assertEqual(self.json("query", "*.x"), {"keys": ["a.x", "b.x"]})

    def test_why_reaches_the_root_cause(self):
        self.run_cli("set", "a", "", "--tag", "t")
        self.run_cli("set", "b", "", "--depends-on", "a")
        self.run_cli("set", "c", "")
        self.run_cli("depend", "c", "b")
        self.run_cli("invalidate", "--tag", "t")
        chain = self.json("why", "c")["chain"]
        self.assertEqual([step["reason"]["culprit"] for step in chain], ["b", "a", "t"])
        self.assertIn("\na is absent: tag t was invalidated", self.out("why", "c"))

    def test_graphs_keep_awkward_keys_as_text(self):
        self.run_cli("set", AWKWARD, "")
        self.run_cli("set", "b", "", "-d", AWKWARD)
        self.run_cli("set", "c", "", "-d", "b")
        shown = r'"a\"b\\N\n\u001b[31m\u009b&lt;é"'
        self.assertEqual(
            self.out("graph", "c"), f"c\ndepends on:\n└── b\n    └── {shown}\n"
        )
        self.assertIn("└── b ...\n", self.out("graph", "c", "--depth", "1"))
        dot = self.out("graph", "b", "--dot")
        self.assertIn(
            r'n1 [label="\"a\\\"b\\\\N\\n\\u001b[31m\\u009b&amp;lt;é\""];', dot
        )
        self.assertIn("  n0 -> n1;\n  n2 -> n0;\n", dot)
        self.assertEqual(
            self.json("graph", "b")["dependencies"]["listed"][0]["key"], AWKWARD
        )

    def test_tls_and_tokens(self):
        subprocess.run(
            [Path(__file__).parents[1] / "support/make_certs.sh", self.dir], check=True
        )
        token = "t" * 32
        (self.dir / "tokens").write_text(f"read-write {token}\n")
        (self.dir / "token").write_text(f"{token}\r\n")
        self.start_server(
            *(
                "--tls-cert",
                self.dir / "server.pem",
                "--tls-key",
                self.dir / "server.key",
            ),
            *("--token-file", self.dir / "tokens"),
        )
        tls = "--tls-ca", self.dir / "ca.pem"
        self.assertIn("--tls", self.err("get", "k", code=3))
        self.assertIn("--token-file", self.err("get", "k", *tls, code=3))
        self.run_cli("set", "k", "v", *tls, "--token-file", self.dir / "token")
        self.assertNotIn(
            token, self.err("flush", "--token-file", self.dir / "tokens", code=3)
        )
        self.env["DEPCACHE_TOKEN"] = token
        self.assertEqual(self.out("get", "k", *tls), "v")
        self.assertEqual(self.out("health", *tls), "serving\n")


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
