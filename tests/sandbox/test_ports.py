import socket

import pytest

from fbsflow.errors import SetupError
from fbsflow.sandbox.platform import Sandbox


@pytest.mark.parametrize("server", ["soap", "sftp", "smtp"])
def test_a_picked_port_that_is_taken_before_it_is_bound_is_replaced(tmp_path, server):
    sandbox = Sandbox(tmp_path)
    taken = getattr(sandbox.ports, server)
    with socket.create_server(("127.0.0.1", taken)), sandbox.serving():
        port = getattr(Sandbox(tmp_path).ports, server)
        socket.create_connection(("127.0.0.1", port)).close()
    assert port != taken


def test_a_remembered_port_that_is_taken_is_named(tmp_path):
    port = Sandbox(tmp_path).ports.soap
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(SetupError, match=f"{port}.* in use"),
        Sandbox(tmp_path).serving(),
    ):
        pass
