"""The parts of the job service that need no cluster."""

import codecs
import http.server
import io
import json
import shutil
import socket
import threading
import zipfile
from pathlib import Path, PureWindowsPath

import h5py
import numpy as np
import pytest

from mcc_ray import Cdl, Sweep, __version__
from mcc_ray.cluster.jobs import archive, client, lifecycle, plain
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.sweep.loading import load_sweeps
from mcc_ray.sweep.planning.plan import Plan
from tests.cluster.service import write_sweeps
from tests.support import compute_here


@pytest.fixture(autouse=True)
def plain_user(monkeypatch, tmp_path):
    for name in ("ADDRESS", "API_SERVER_ADDRESS", "AUTH_MODE", "AUTH_TOKEN", "AUTH_TOKEN_PATH"):
        monkeypatch.delenv(f"RAY_{name}", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))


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


@pytest.fixture
def gateway():
    """Stands before a cluster that has no jobs, and gives its `answers` first."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def reply(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.paths.append(self.path)
            content = {"/api/version": {"ray_version": "2"}, "/api/jobs/": []}.get(self.path)
            job = {"submission_id": "x-1", "status": "PENDING", "start_time": 0}
            self.send_response(server.answers.pop() if server.answers else 200)
            self.end_headers()
            self.wfile.write(json.dumps(job if content is None else content).encode())

        do_GET = do_PUT = do_POST = reply

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.answers = [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_bypasses_a_proxy_and_a_passing_error_is_sat_out(
    gateway, closed_port, monkeypatch, host
):
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, f"http://{closed_port[1]}")
    gateway.answers = [503]
    assert lifecycle.status(address=f"{host}:{gateway.server_port}") == []
    assert gateway.paths == ["/api/version", "/api/version", "/api/jobs/"]


def test_a_proxy_that_cannot_reach_the_head_is_named(gateway, monkeypatch):
    monkeypatch.setenv("http_proxy", gateway.url)
    monkeypatch.setenv("no_proxy", "localhost")
    monkeypatch.setattr(client, "_PAUSES_S", (0,))
    gateway.answers = [503, 503]
    with pytest.raises(MccRayError, match=r"503.*add head\.invalid to no_proxy"):
        lifecycle.status(address="head.invalid")


def test_submit_needs_nothing_that_windows_lacks(gateway, tmp_path, python):
    """Libraries choose their own ways on Windows, so only our code is denied these."""
    program = """
import builtins, os, signal, sys, types
def without(module, names):
    copy = types.ModuleType(module.__name__)
    vars(copy).update({k: v for k, v in vars(module).items() if k not in names.split()})
    return copy
windows = {
    "os": without(os, "fork register_at_fork getuid geteuid killpg setsid sched_getaffinity "
        "sysconf uname pread O_NONBLOCK O_DIRECTORY posix_fadvise getloadavg fchmod"),
    "signal": without(signal, "SIGKILL SIGALRM SIGHUP SIGUSR1 alarm setitimer pthread_sigmask"),
}
usual = builtins.__import__
def importing(name, globals=None, locals=None, fromlist=(), level=0):
    if (globals or {}).get("__name__", "").startswith("mcc_ray"):
        if name.partition(".")[0] in ("fcntl", "resource", "pwd", "grp", "termios", "ray"):
            raise ModuleNotFoundError(name)
        if name in windows:
            return windows[name]
    return usual(name, globals, locals, fromlist, level)
builtins.__import__ = importing
from mcc_ray.cli import main
main()
"""
    sweep_file = write_sweeps(tmp_path / "study", 2)
    assert python(program, "submit", sweep_file, "--address", gateway.url).strip() == "x-1"
    assert gateway.paths[2] == "/api/jobs/"


@pytest.mark.parametrize(
    "options",
    [
        {"experiment": " "},
        {"optimize": {"time_limit": 5}},
        {"optimize": {"time_limit_s": -1}},
        {"optimize": {"time_limit_s": 5, "evaluations": 5}},
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_sent(closed_port, options):
    with pytest.raises(InputError, match=r"experiment|time_limit"):
        lifecycle.submit(Sweep(patterns=["3gpp"]), address=closed_port[1], **options)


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
    sweeps = load_sweeps(write_sweeps(tmp_path / "study", 2))[1:]
    head = unpacked(archive.pack_sweeps({}, sweeps), tmp_path / "head")
    (file,) = archive.read_sweeps(head)[0].files()
    assert file.is_relative_to(head) and file.name == "h.npy"
    assert file.read_bytes() == (tmp_path / "study/h.npy").read_bytes()


def test_a_large_file_stays_a_path_and_the_user_is_told(tmp_path, monkeypatch, caplog):
    sweeps = load_sweeps(write_sweeps(tmp_path / "study", 2))[1:]
    monkeypatch.setattr(archive, "MOST_BYTES", (tmp_path / "study/h.npy").stat().st_size)
    head = unpacked(archive.pack_sweeps({}, sweeps), tmp_path / "head")
    assert archive.read_sweeps(head)[0].files() == [tmp_path / "study/h.npy"]
    assert "path on the head" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"format": archive.FORMAT + 1, "mcc_ray": "9.0"},
            f"9.0, and the cluster has {__version__}",
        ),
        ({"mcc_ray": "0.0.1"}, f"0.0.1, and the cluster has {__version__}. Install the same"),
        ({"python": "3.9"}, "Python 3.9"),
    ],
)
def test_the_head_refuses_a_job_that_it_could_misread(tmp_path, change, message):
    head = unpacked(archive.pack_sweeps({}, [Sweep(name="x", patterns=["3gpp"])]), tmp_path)
    (head / "request.json").write_text(json.dumps(archive.read_request(head) | change))
    with pytest.raises(MccRayError, match=message):
        archive.read_sweeps(head)


@pytest.mark.parametrize(
    ("code", "line", "words"),
    [
        (-9, "s: 5 of 80 solves", "It was killed by signal 9, with exit code -9. The head may"),
        (139, "s: 5 of 80 solves", "It was killed by signal 11, with exit code 139."),
        (1, "Error: The disk is full.", "The disk is full."),
        (
            1,
            "python: No module named mcc_ray.cli.drive",
            f"{__version__}, and the cluster has 0.1.0",
        ),
    ],
)
def test_a_failed_job_gives_its_true_cause(code, line, words):
    found = client.failure_of({"driver_exit_code": code, "message": f"Job failed:\n{line}\n"})
    assert words in found and "solves" not in found


def test_a_client_of_the_first_release_is_told_both_releases():
    from mcc_ray.cli.jobs import drive  # What its jobs run.

    with pytest.raises(SystemExit, match=f"from mcc-ray 0.1.0, and the cluster has {__version__}"):
        drive()


def test_only_a_sweep_with_its_own_code_needs_the_same_python(tmp_path):
    own, plain = (
        archive.read_request(unpacked(archive.pack_sweeps({}, [sweep]), tmp_path / "head"))[
            "python"
        ]
        for sweep in load_sweeps(write_sweeps(tmp_path / "study", 2))
    )
    assert own is not None and plain is None


def test_own_modules_travel_also_when_imported_late(tmp_path, python):
    sweeps = load_sweeps(write_sweeps(tmp_path / "study", 2))
    head = unpacked(archive.pack_sweeps({}, sweeps), tmp_path / "head")
    expected = compute_here(sweeps[0], tmp_path / "here").summary["nmse_db"].tolist()
    shutil.rmtree(tmp_path / "study")
    program = """
import pathlib, sys
from mcc_ray.cluster.jobs import archive
from tests.support import compute_here
head = pathlib.Path(sys.argv[1])
print(compute_here(archive.read_sweeps(head)[0], head / "w").summary["nmse_db"].tolist())
"""
    assert json.loads(python(program, head)) == expected


def test_a_sweep_without_own_code_travels_as_json_and_keeps_its_keys(tmp_path):
    (tmp_path / "mine.txt").write_text("1 3 2 4")
    sweep = Sweep(
        name="导频",
        patterns=["3gpp", {"kind": "mcc", "time_limit_s": 1}, tmp_path / "mine.txt"],
        k=4,
        snr_db=np.float32([0.1, 5]),
        estimator=["hold", {"name": "fista", "iterations": [5, 9]}],
        channel=["TDL-A", Cdl(), {"model": "CDL-D", "max_delay_ns": 500}],
        phase_error_deg=[0, 30],
    )
    head = unpacked(archive.pack_sweeps({}, [sweep]), tmp_path / "head")
    assert [path.name for path in head.iterdir()] == ["request.json"]
    (arrived,) = archive.read_sweeps(head)
    assert arrived == sweep
    assert Plan(arrived, tmp_path).points == Plan(sweep, tmp_path).points


def test_a_path_from_windows_arrives_as_the_heads():
    data = plain.encode((PureWindowsPath(r"\data\h.mat"),), [], PureWindowsPath.as_posix)
    assert plain.decode(json.loads(json.dumps(data)), []) == (Path("/data/h.mat"),)


def test_wildcards_and_linked_files_travel_with_their_layout(tmp_path):
    (tmp_path / "study/raw").mkdir(parents=True)
    for number in range(2):
        with h5py.File(tmp_path / f"study/raw/{number}.h5", "w") as file:
            file["h"] = np.random.default_rng(number).normal(size=(2, 10, 40, 2)) @ [1, 1j]
        with h5py.File(tmp_path / f"study/walk-{number}.h5", "w") as file:
            file["h"] = h5py.ExternalLink(f"raw/{number}.h5", "h")
    channel = {"file": tmp_path / "study/walk-*.h5", "axes": ["realization", "slot", "tone"]}
    channel |= {"sample_interval_ms": 10, "max_delay_ns": 150, "max_doppler_hz": 10}
    sweep = Sweep(patterns=["3gpp"], k=4, estimator="hold", tone_spacing_khz=240, channel=channel)
    expected = compute_here(sweep, tmp_path / "here")
    head = unpacked(archive.pack_sweeps({}, [sweep]), tmp_path / "head")
    shutil.rmtree(tmp_path / "study")
    arrived = compute_here(archive.read_sweeps(head)[0], tmp_path / "there")
    assert arrived.reference == expected.reference
    assert len(arrived.samples) == 16 and arrived.samples.equals(expected.samples)
