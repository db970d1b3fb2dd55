"""`mcc-ray ui` in a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from mcc_ray.common.errors import InputError
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.tracking.ui import serve
from tests.synthetic import AWKWARD, make_result

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ^NOTFOUND",
]
PATIENCE_MS = 120_000
# The curves of the first chart that has two. MLflow draws each twice, plain and smoothed.
CURVES = """() => [...document.querySelectorAll('.js-plotly-plot')]
    .map(chart => chart.data.filter(line => line.x?.length))
    .map(lines => [...new Map(lines.map(line => [line.name, [line.x, line.y]])).values()])
    .find(curves => curves.length == 2)"""
COLOR = """name => document.querySelector('.js-plotly-plot').data
    .find(line => line.name?.includes(name))?.marker.color"""


def relay(route):
    """Fetch on Chromium's behalf: to open any connection, it first probes a public IPv6 address."""
    if urlsplit(route.request.url).hostname == "127.0.0.1":
        route.fulfill(response=route.fetch(timeout=PATIENCE_MS, max_retries=1))
    else:
        route.abort()


@pytest.fixture
def page():
    if CHROMIUM is None:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET_FLAGS)
        page = browser.new_page(viewport={"width": 1400, "height": 1100}, reduced_motion="reduce")
        page.set_default_timeout(PATIENCE_MS)
        page.route("**/*", relay)
        yield page
        page.unroute_all(behavior="ignoreErrors")
        browser.close()


@pytest.fixture
def served(logged, tmp_path):
    """A server on a workspace that has moved and lost its database, traced where strace exists."""
    workspace = shutil.copytree(logged[0].record.workspace, tmp_path / "moved %41 #1")
    (workspace / "mlflow.db").unlink()
    trace = tmp_path / "trace"
    tracer = ["strace", "-f", "--seccomp-bpf", "-o", trace, "-e", "trace=connect,bind"]
    command = [sys.executable, "-c", "from mcc_ray.cli import main; main()", "ui", "--port=0"]
    # The command must be quiet by itself, whatever other tests have put in the environment.
    ours = ("MLFLOW_", "DO_NOT_TRACK", "PYTEST_", "CI")
    with subprocess.Popen(
        [*(tracer if shutil.which("strace") else ()), *command, "--workspace", workspace],
        env={name: value for name, value in os.environ.items() if not name.startswith(ours)},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0], trace
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.slow
def test_curves_of_two_sweeps_meet_in_one_chart(logged, page, served):
    process, url, trace = served
    hosts, dialogs = set(), []
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.on("dialog", lambda dialog: (dialogs.append(dialog.message), dialog.dismiss()))

    def row(name):
        link = page.get_by_role("link", name=name, exact=True)
        return page.locator(".ag-row").filter(has=link).first

    page.goto(url)  # It opens on the latest sweep's curves.
    chosen = f"{AWKWARD[0]}: 导频 α"
    row(chosen).wait_for()
    page.locator(".js-plotly-plot .scatterlayer .trace").first.wait_for(state="attached")
    color = page.wait_for_function(COLOR, arg="导频 α", timeout=30_000).json_value()
    assert color == pattern_styles(AWKWARD)["导频 α"].color
    sweep_page = row("snr").get_by_role("link").get_attribute("href")

    page.goto(url + sweep_page.rpartition("/")[0])
    row("snr").get_by_role("button").first.click()
    for name in ("snr: mcc", chosen):
        row(name).locator(".ag-checkbox-input").check()
    page.get_by_role("button", name="Compare", exact=True).click()
    page.get_by_role("link", name="nmse_db_vs_snr_db", exact=True).click()
    drawn = sorted(page.wait_for_function(CURVES).json_value())
    for (x, y), result, pattern in zip(drawn, logged, ("mcc", "导频 α"), strict=True):
        expected = result.summary[result.summary["pattern"] == pattern]
        assert x == expected["snr_db"].tolist()
        assert y == pytest.approx(expected["nmse_db"].tolist())

    page.goto(f"{url}{sweep_page}/artifacts")
    with page.expect_response(re.compile(r"get-artifact.*figure\.png")) as figure:
        page.get_by_text("figure.png", exact=True).first.click()
    assert page.request.get(figure.value.url).body() == logged[0].figure_path.read_bytes()
    page.get_by_text("report.html", exact=True).first.click()
    heading = page.frame_locator("iframe").get_by_role("heading", name="Ranking")
    expect(heading).to_be_visible(timeout=PATIENCE_MS)
    assert hosts <= {"127.0.0.1", None} and not dialogs

    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    (server,) = [each for each in family if each.name() != "strace"]
    listening = [c.laddr.ip for c in server.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == ["127.0.0.1"]
    server.terminate()
    assert process.wait(60) == 0
    if trace.exists():
        calls = trace.read_text()
        assert "bind(" in calls and not re.search(r"connect\(.*AF_INET", calls)


def test_an_empty_workspace_and_a_busy_port_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no sweep"):
        serve(tmp_path / "nothing", port=None, announce=print)
    assert not (tmp_path / "nothing").exists()
    with socket.create_server(("127.0.0.1", 0)) as busy, pytest.raises(InputError, match="port"):
        serve(make_result(tmp_path).record.workspace, port=busy.getsockname()[1], announce=print)
