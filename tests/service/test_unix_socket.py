"""--listen unix:PATH."""

import stat
from pathlib import Path

from operated import Connection, Start


def test_the_socket_has_its_mode_and_goes_with_the_server(
    start: Start, tmp_path: Path
) -> None:
    for flags, mode in [([], 0o700), (["--socket-mode=660"], 0o660)]:
        server = start(*flags, listen=f"unix:{tmp_path}/s").ready()
        assert stat.S_IMODE((tmp_path / "s").stat().st_mode) == mode
        assert Connection(server.address).code() == "OK"
        assert "loopback" not in server.log.read_text()
        server.stop()
        assert not (tmp_path / "s").exists()


def test_a_dead_servers_socket_is_replaced_but_a_live_ones_is_not(
    start: Start, tmp_path: Path
) -> None:
    first = start(listen=f"unix:{tmp_path}/s").ready()
    second = start(listen=first.address)
    second.await_log("Address already in use")
    assert Connection(first.address).code() == "OK"
    first.kill()
    assert Connection(start(listen=first.address).ready().address).code() == "OK"


def test_another_file_is_left_alone(start: Start, tmp_path: Path) -> None:
    (tmp_path / "s").write_text("precious")
    start(listen=f"unix:{tmp_path}/s").await_log("is not a socket")
    assert (tmp_path / "s").read_text() == "precious"


def test_the_path_is_not_read_as_a_uri(start: Start, tmp_path: Path) -> None:
    start(listen=f"unix:{tmp_path}/%41 ?#:1").ready()
    assert (tmp_path / "%41 ?#:1").is_socket()
