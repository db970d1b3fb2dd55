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
from playwright.sync_api import expect

from mcc_ray.common.errors import InputError
from mcc_ray.tracking.pages.ui import serve
from tests.browser import PATIENCE_MS, cell_of, fresh_page, row_of
from tests.synthetic import AWKWARD, make_result

# The chart of the NMSE once it has all ten curves, of which MLflow would draw fewer by default.
CURVES = """() => [...document.querySelectorAll('.js-plotly-plot')]
    .map(chart => chart.data.filter(line => line.x?.length))
    .filter(lines => lines.some(line => line.y.at(-1) < -2))
    .map(lines => Object.fromEntries(lines.map(l => [l.name, [l.x, l.y, l.marker.color]])))
    .find(curves => Object.keys(curves).length == 10)"""


@pytest.fixture
def page():
    with fresh_page() as page:
        yield page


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

    page.goto(url)  # It opens on who wins.
    expect(cell_of(page, "snr", "tags.`winner`")).to_have_text("mcc", timeout=PATIENCE_MS)
    sweep_page = row_of(page, "snr").get_by_role("link").get_attribute("href")

    page.goto(url + page.get_by_role("link", name="Curves").get_attribute("href"))
    page.reload()  # As in the new tab that the link opens.
    for name in ("snr", AWKWARD[0]):
        row_of(page, name).get_by_role("button").last.click()
    drawn = page.wait_for_function(CURVES).json_value()
    for result, pattern in zip(logged, ("mcc", "导频 α"), strict=True):
        (x, y, _) = next(line for name, line in drawn.items() if name.startswith(pattern))
        expected = result.summary[result.summary["pattern"] == pattern]
        assert x == expected["snr_db"].tolist()
        assert y == pytest.approx(expected["nmse_db"].tolist())
    assert len({color for *_, color in drawn.values()}) == 10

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
