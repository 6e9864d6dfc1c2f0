"""etcd's limits, and security toward etcd and between nodes."""

import subprocess
import time
from concurrent import futures

import grpc
import pytest
from server_fixtures import ROOT, eventually

import depcache

WRITER, READER = "w" * 32, "r" * 32


def is_compacted(etcd, revision):
    return "compacted" in etcd.ctl("get", "x", f"--rev={revision}").stderr


def await_compaction(etcd, revision):
    eventually(lambda: time.sleep(0.5) or is_compacted(etcd, revision), 60)


def add_user(etcd, password_file):
    for command in (
        "user add root:secret",
        "user grant-role root root",
        "user add cache:password",
        "role add cache",
        "role grant-permission cache --prefix readwrite /depcache/",
        "user grant-role cache cache",
        "auth enable",
    ):
        assert etcd.ctl(*command.split()).returncode == 0, command
    password_file.write_text("password\r\n")


def etcd_release():
    words = subprocess.check_output(["etcd", "--version"], text=True).split()
    return tuple(map(int, words[2].split(".")))


def test_an_etcd_with_known_faults_gets_a_warning(rig):
    (a,) = rig.form(1)
    faulty = etcd_release() < (3, 4, 31) or (3, 5) < etcd_release() < (3, 5, 13)
    assert a.log.read_text().count("can end leases early") == faulty


def test_an_etcd_with_other_keys_is_compacted_only_on_request(rig):
    rig.start_etcd().ctl("put", "/another/application", "")
    (a,) = rig.form(1)
    a.await_log("not compacting etcd's history, because it holds other keys", 60)
    assert not is_compacted(rig.etcd, 2)
    a.stop()
    rig.form(1, "--etcd-compact")
    await_compaction(rig.etcd, 2)


def test_history_that_a_member_has_not_seen_is_not_compacted(rig):
    rig.start_etcd()
    a, b = (rig.form(1, "--cluster-lease=60s")[0] for _ in range(2))
    a.client.invalidate_tag("seen")
    seen = b.cluster().revision
    b.freeze()
    with futures.ThreadPoolExecutor(1) as pool:
        pool.submit(a.client.invalidate_tag, "t", timeout=60)
        a.await_log("cannot keep etcd small", 60)
        time.sleep(6)
        assert not is_compacted(rig.etcd, seen)
        b.thaw()
    await_compaction(rig.etcd, seen)


def test_a_user_who_may_not_compact_is_warned_once(rig, tmp_path):
    etcd = rig.start_etcd()
    add_user(etcd, tmp_path / "password")
    login = "--etcd-user", "cache", "--etcd-password-file", tmp_path / "password"
    # Only newer releases deny it. An older one still hides the other keys.
    mode = "on" if etcd_release() >= (3, 6) else "auto"
    (a,) = rig.form(1, *login, f"--etcd-compact={mode}")
    a.await_log("not compacting", 60)
    a.client.invalidate_tag("t")
    time.sleep(6)
    assert a.log.read_text().count("compacting") == 1


def test_a_request_that_etcd_will_never_take_fails_with_the_cause(rig):
    rig.start_etcd(flags=["--max-txn-ops=8", "--max-request-bytes=20000"])
    (a,) = rig.form(1, "--cluster-lease=10m")
    a.client.invalidate_tag(*(f"t{i}" for i in range(500)))
    with pytest.raises(depcache.CacheError, match="request is too large") as error:
        a.client.invalidate_tag(*(str(i).ljust(1000) for i in range(50)))
    assert error.value.code == grpc.StatusCode.INTERNAL
    a.client.invalidate_tag("t")


def test_history_is_compacted(rig):
    (a,) = rig.form(1)
    a.client.invalidate_tag("t")
    first = a.cluster().revision
    version = a.client.invalidate_tag("t")
    await_compaction(rig.etcd, first)
    (b,) = rig.form(1)
    assert list(b.client.get_versions(["t"]).tag_versions) == version


def test_a_node_whose_watch_is_compacted_away_misses_nothing_and_keeps_the_rest(rig):
    a, b = rig.form(2, "--cluster-lease", "60s", linked=True)
    keys = [f"k{i}" for i in range(20)]
    for key in keys:
        a.client.set(key, b"", tags=["t"])
    others = [f"other{i}" for i in range(20)]
    for key in others:
        a.client.set(key, b"")
    b.to_etcd[0].cut()
    eventually(lambda: "cannot renew" in b.log.read_text())
    for _ in range(2):
        with pytest.raises(depcache.CacheError):
            a.client.invalidate_tag("t", timeout=0.5)
    assert rig.etcd.ctl("compact", str(a.cluster().revision)).returncode == 0
    b.to_etcd[0].heal()
    a.client.invalidate_tag("unrelated")
    rig.settle()
    assert all(result.found for result in b.client.batch_get(others))
    assert not any(result.found for result in b.client.batch_get(keys))
    assert a.client.get_versions(["t"]) == b.client.get_versions(["t"])


def test_a_full_etcd_fails_invalidations_and_reads_go_on(rig):
    rig.start_etcd(flags=["--quota-backend-bytes", str(2 << 20)])
    a, b = rig.form(2)
    a.client.set("k", b"")
    with pytest.raises(grpc.RpcError, match="quota") as error:
        for batch in range(200):
            tags = [f"{batch}-{i}".ljust(1000) for i in range(128)]
            a.call("InvalidateTag", depcache.proto.InvalidateTagRequest(tags=tags))
    assert error.value.code() == grpc.StatusCode.UNAVAILABLE
    assert b.client.get("k").found
    rig.etcd.members[0].kill()
    rig.etcd.members[0].command[-1] = str(1 << 30)
    rig.etcd.members[0].start()
    eventually(lambda: rig.etcd.ctl("alarm", "disarm").returncode == 0)
    rig.settle()
    b.client.flush()
    assert not a.client.get("k").found


def test_tls_and_credentials_hold_on_every_link(rig, tmp_path):
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    ca, cert, key = (
        str(tmp_path / name) for name in ("ca.pem", "member.pem", "member.key")
    )
    etcd = rig.start_etcd(
        flags=[
            "--cert-file",
            cert,
            "--key-file",
            key,
            "--trusted-ca-file",
            ca,
            "--client-cert-auth",
        ],
        scheme="https",
        ctl_flags=["--cacert", ca, "--cert", cert, "--key", key],
    )
    add_user(etcd, tmp_path / "password")
    (tmp_path / "tokens").write_text(f"read-only {READER}\nread-write {WRITER}\n")
    flags = [
        *("--etcd-tls-ca", ca, "--etcd-tls-cert", cert, "--etcd-tls-key", key),
        *("--etcd-user", "cache", "--etcd-password-file", tmp_path / "password"),
        *("--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ca),
        *("--token-file", tmp_path / "tokens", "--memcached-listen", "off"),
    ]
    tls = depcache.Tls(ca_file=ca, cert_file=cert, key_file=key)
    a, b = rig.form(2, *flags, tls=tls, token=WRITER)
    keys = [f"k{i}" for i in range(20)]
    with depcache.Client(b.address, tls=tls, token=READER, timeout=20) as reader:
        for name in keys:
            assert not reader.get(name, lease=60).lease_granted
            a.client.set(name, b"", tags=["t"])
        changes = [depcache.proto.Operation(delete={"key": name}) for name in keys]
        changes.append(depcache.proto.Operation(invalidate_tag={"tags": ["t"]}))
        codes = {result.error.code for result in reader.batch(changes)}
        assert codes == {grpc.StatusCode.PERMISSION_DENIED.value[0]}
        assert all(result.found for result in reader.batch_get(keys))

    pems = [
        (tmp_path / name).read_bytes()
        for name in ("ca.pem", "member.key", "member.pem")
    ]
    with grpc.secure_channel(a.address, grpc.ssl_channel_credentials(*pems)) as channel:
        forward = channel.unary_unary("/depcache.peer.v1.PeerService/Forward")
        for token, code in ((READER, "PERMISSION_DENIED"), ("x", "UNAUTHENTICATED")):
            with pytest.raises(grpc.RpcError) as error:
                forward(b"", 20, [("authorization", f"Bearer {token}")])
            assert error.value.code().name == code

    # A restart of etcd ends every login.
    etcd.members[0].kill()
    etcd.members[0].start()
    a.client.invalidate_tag("t", timeout=60)
    rig.settle()
    assert not any(result.found for result in b.client.batch_get(keys))
    assert WRITER not in a.log.read_text()
