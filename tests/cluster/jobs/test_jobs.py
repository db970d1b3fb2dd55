"""The parts of the job service that need no cluster."""

import codecs
import http.server
import io
import json
import socket
import sys
import threading
import zipfile

import pytest

from mcc_ray import Sweep
from mcc_ray.cluster.jobs import archive, client, lifecycle, transfer
from mcc_ray.errors import InputError, MccRayError
from mcc_ray.sweep.loading import load_sweeps
from tests.cluster.service import write_sweeps


@pytest.fixture(autouse=True)
def plain_user(monkeypatch, tmp_path):
    for name in ("ADDRESS", "API_SERVER_ADDRESS", "AUTH_MODE", "AUTH_TOKEN", "AUTH_TOKEN_PATH"):
        monkeypatch.delenv(f"RAY_{name}", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in ("study_gate", "study_solver"):  # Each test writes its own.
        monkeypatch.delitem(sys.modules, name, raising=False)


@pytest.fixture
def closed_port():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        yield server, f"127.0.0.1:{server.getsockname()[1]}"


def unpacked(data, folder):
    zipfile.ZipFile(io.BytesIO(data)).extractall(folder)
    return folder


@pytest.mark.parametrize(
    ("address", "url"),
    [
        (None, "http://127.0.0.1:8265"),
        ("auto", "http://127.0.0.1:8265"),
        ("head", "http://head:8265"),
        (" head:80 ", "http://head:80"),
        ("[::1]", "http://[::1]:8265"),
        ("https://head/ray/", "https://head/ray"),
        ("http://head:8265/#/jobs", "http://head:8265"),
    ],
)
def test_addresses_as_people_write_them(address, url):
    assert client.jobs_url(address) == url


def test_an_explicit_address_beats_the_environment(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "http://other:1")
    assert (client.jobs_url(None), client.jobs_url("head:2")) == ("http://other:1", "http://head:2")


@pytest.mark.parametrize("address", ["", "ray://head:10001", "head:x", "http://u:hunter2@head"])
def test_bad_addresses_are_refused_without_repeating_a_password(address):
    with pytest.raises(InputError, match="address") as caught:
        client.jobs_url(address)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("data", [b"abc\n", codecs.BOM_UTF8 + b"abc\r\n", "abc".encode("utf-16")])
def test_the_token_is_found_where_ray_keeps_it(data, tmp_path, monkeypatch):
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray/auth_token").write_bytes(data)
    assert client._find_token() == "abc"
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="absent"):
        client._find_token()
    monkeypatch.setenv("RAY_AUTH_TOKEN", "first")
    assert client._find_token() == "first"


def test_a_closed_port_and_a_silent_one_are_reported(closed_port, monkeypatch):
    server, address = closed_port
    monkeypatch.setattr(client, "CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(MccRayError, match=f"answers at http://{address}: Connection refused"):
        lifecycle.status(address=address)
    server.listen()
    with pytest.raises(MccRayError, match="timed out"):
        lifecycle.status(address=address)


def test_another_web_server_is_not_taken_for_ray():
    class Page(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.handle_request).start()
        with pytest.raises(MccRayError, match="is not Ray's Jobs server"):
            lifecycle.status(address=f"127.0.0.1:{server.server_port}")


@pytest.mark.parametrize("uri", ["http://u:hunter2@host", "postgresql://host/db?password=hunter2"])
def test_a_tracking_uri_with_a_password_does_not_travel(uri, closed_port):
    with pytest.raises(InputError, match="credentials") as caught:
        lifecycle.submit(
            Sweep(name="x", patterns=["3gpp"]), address=closed_port[1], tracking_uri=uri
        )
    assert "hunter2" not in str(caught.value)


def test_a_damaged_channel_file_is_refused_before_anything_is_sent(tmp_path, closed_port):
    sweep_file = write_sweeps(tmp_path / "study", 2)
    (tmp_path / "study/h.npy").write_bytes((tmp_path / "study/h.npy").read_bytes()[:1000])
    with pytest.raises(InputError, match=r"h\.npy"):
        lifecycle.submit(sweep_file, address=closed_port[1])


def test_a_small_file_travels_under_its_own_name(tmp_path):
    sweeps = load_sweeps(write_sweeps(tmp_path / "study", 2))
    head = unpacked(archive.pack_sweeps({}, sweeps), tmp_path / "head")
    (file,) = archive.read_sweeps(head)[1].files()
    assert file.is_relative_to(head) and file.name == "h.npy"
    assert file.read_bytes() == (tmp_path / "study/h.npy").read_bytes()


def test_a_large_file_stays_a_path_and_the_user_is_told(tmp_path, monkeypatch, caplog):
    sweeps = load_sweeps(write_sweeps(tmp_path / "study", 2))
    monkeypatch.setattr(archive, "MOST_BYTES", (tmp_path / "study/h.npy").stat().st_size)
    head = unpacked(archive.pack_sweeps({}, sweeps), tmp_path / "head")
    assert archive.read_sweeps(head)[1].files() == [tmp_path / "study/h.npy"]
    assert "path on the head" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": archive.FORMAT + 1}, "Upgrade mcc-ray"),
        ({"mcc_ray": "0.0.1"}, "same release"),
        ({"python": "3.9"}, "Python 3.9"),
    ],
)
def test_the_head_refuses_a_job_that_it_could_misread(tmp_path, change, message):
    head = unpacked(archive.pack_sweeps({}, [Sweep(name="x", patterns=["3gpp"])]), tmp_path)
    (head / "request.json").write_text(json.dumps(archive.read_request(head) | change))
    with pytest.raises(MccRayError, match=message):
        archive.read_sweeps(head)


def test_only_a_sweep_with_its_own_code_needs_the_same_python(tmp_path):
    own, plain = (
        archive.read_request(unpacked(archive.pack_sweeps({}, [sweep]), tmp_path / "head"))[
            "python"
        ]
        for sweep in load_sweeps(write_sweeps(tmp_path / "study", 2))
    )
    assert own is not None and plain is None


def test_own_modules_travel_also_when_imported_late(tmp_path):
    sweeps = load_sweeps(write_sweeps(tmp_path / "study", 2))
    head = unpacked(archive.pack_sweeps({}, sweeps), tmp_path / "head")
    assert sorted(path.name for path in head.glob("*.py")) == ["study_gate.py", "study_solver.py"]


def test_files_come_back_whole_from_several_pieces(tmp_path):
    content = {f"results/g/{n}.parquet": bytes([n]) * 400 for n in range(7)}
    for name, data in content.items():
        (tmp_path / "head" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "head" / name).write_bytes(data)
    files = [tmp_path / "head" / name for name in content]
    pieces = list(transfer.write_pieces(tmp_path / "head", files, tmp_path, piece_bytes=1000))
    assert len(pieces) == 3
    for piece in pieces:
        transfer.unpack_piece(zipfile.ZipFile(tmp_path / piece), tmp_path / "copy")
    assert {name: (tmp_path / "copy" / name).read_bytes() for name in content} == content


@pytest.mark.parametrize("name", ["results/../../x", "/results/a/x", "mlflow.db"])
def test_a_piece_writes_nothing_but_sweeps_and_results(tmp_path, name):
    piece = zipfile.ZipFile(io.BytesIO(), "w")
    piece.writestr(name, b"x")
    with pytest.raises(MccRayError, match="no part of a sweep"):
        transfer.unpack_piece(piece, tmp_path / "copy")
    assert list(tmp_path.iterdir()) == []
