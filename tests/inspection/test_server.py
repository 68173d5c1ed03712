import json
import socket
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest

import dcedenoise
from dcedenoise.inspection.web.server import Server
from tests.inspection import scenes

EVERYTHING = ["", "main.js", "settings", "images?frame=0&slice=0", "maps?slice=0", "voxel?slice=0&row=0&column=0"]
EVERYTHING += ["status", "uncorrected?frame=0&slice=0", "voxel.csv?slice=0&row=0&column=0"]
EVERYTHING += [f"{name}?slice=0&shape=box&points=1,1,5,5" for name in ("region", "region.csv")]
ON_REQUEST = ["compute?name=classes", "perfusion", "perfusion-map", "vessel.csv", "classes", "labels", "class.csv"]


@pytest.fixture
def server(serve, result):
    return serve(result)


def ask(server, name, *, token=None, method="GET", **headers):
    with closing(HTTPConnection(*server.server_address, timeout=120)) as connection:
        connection.request(method, f"/{server.token if token is None else token}/{name}", headers=headers)
        reply = connection.getresponse()
        reply.body = reply.read()
        return reply


def test_it_listens_on_loopback_with_a_new_token_each_time(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"
    with Server() as other:
        assert other.token != server.token and len(other.token) >= 32


def test_nothing_is_given_without_the_token(server):
    for token in ("", "wrong", server.token[:-1], server.token + "x"):
        assert {ask(server, name, token=token).status for name in EVERYTHING + ON_REQUEST} == {403}
    assert server.token.encode() not in ask(server, "", token="wrong").body


def test_only_local_host_names_are_answered(server):
    for host in ("other.invalid", "localhost.other.invalid", "localhost:80@other.invalid", "127.0.0.1:", ""):
        assert {ask(server, name, Host=host).status for name in EVERYTHING + ON_REQUEST} == {403}
    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:9000"):
        assert ask(server, "settings", Host=host).status == 200


def test_every_reply_forbids_caching_and_foreign_content(server):
    for name in [*EVERYTHING, "missing"]:
        reply = ask(server, name)
        assert reply.status == (404 if name == "missing" else 200)
        assert reply.getheader("Cache-Control") == "no-store"
        assert reply.getheader("Referrer-Policy") == "no-referrer"
        policy = reply.getheader("Content-Security-Policy")
        assert "default-src 'none'" in policy and "unsafe" not in policy


def test_no_other_file_is_served(server):
    for name in ("../server.py", "%2e%2e/server.py", "static/main.js", "/main.js", __file__, "main.js/"):
        assert ask(server, name).status == 404


def test_bad_places_get_the_cure(server):
    for query in ("", "slice=", "slice=3", "slice=-1", "slice=1.0", "slice=%C2%B2", "slice=%ff", "slice=" + "9" * 5000):
        reply = ask(server, f"maps?{query}")
        assert (reply.status, reply.body) == (400, b"Give the slice as a whole number from 0 to 2.")


def test_an_outline_cannot_be_of_any_length(server):
    assert ask(server, "region?slice=0&shape=polygon&points=1" + ",1" * 1001).status == 400
    assert ask(server, "region?slice=0&shape=polygon&points=1" + ",1" * 33_001).status == 414


def test_other_methods_are_refused(server):
    assert {ask(server, "", method=method).status for method in ("POST", "PUT", "DELETE", "OPTIONS")} == {405}
    assert ask(server, "", method="HEAD").status == 200


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"nonsense\r\n\r\n", 400),
        (b"GET / HTTP/2.0\r\n\r\n", 400),
        (b"GET /\xff\xfe/ HTTP/1.1\r\nHost: localhost\r\n\r\n", 403),
        (b"GET /TOKEN/ HTTP/1.1\r\n\r\n", 403),
        (b"GET /TOKEN/ HTTP/1.1\r\nHost: localhost\r\nHost: other.invalid\r\n\r\n", 403),
        (b"GET /TOKEN HTTP/1.1\r\nHost: localhost\r\n\r\n", 307),
    ],
)
def test_odd_requests_get_a_status_and_no_traceback(server, capsys, request_bytes, status):
    with socket.create_connection(server.server_address, timeout=120) as connection, connection.makefile("rb") as reply:
        connection.sendall(request_bytes.replace(b"TOKEN", server.token.encode()))
        assert int(reply.readline().split()[1]) == status
    assert capsys.readouterr() == ("", "")


def test_pixels_and_rings_arrive_exactly(server, result):
    images = np.frombuffer(ask(server, "images?frame=5&slice=2").body, "<f4").reshape(2, 24, 32)
    np.testing.assert_array_equal(images, [scenes.edge()[5, 2], result.image[5, 2]])
    maps = np.frombuffer(ask(server, "maps?slice=2").body, "<f4").reshape(3, 24, 32)
    np.testing.assert_array_equal(maps, [result.size[2], result.stop[2], result.sigma[2]])
    sent, found = json.loads(ask(server, "voxel?slice=1&row=12&column=15").body), result.neighbourhood((1, 12, 15))
    assert sent["rings"] == [ring.tolist() for ring in found.rings]
    assert sent["rejected"] == found.rejected.tolist()
    assert sent["denoised"] == result.image[:, 1, 12, 15].tolist()


def test_a_file_name_in_the_notes_stays_off_the_page(serve):
    server = serve(dcedenoise.denoise(scenes.ct(notes=["Skipped Doe^Jane/1.dcm"])))
    assert not any(b"Jane" in ask(server, name).body for name in EVERYTHING)
