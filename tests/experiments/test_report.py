"""The report as Chromium shows it."""

import html
import json
import os
import re
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from oeim.experiments import load_results, report
from oeim.experiments.findings import about, judge

MARKUP = '<b id="injected">α & "β"</b>'
# The report itself has no script. This page holds it in a frame, and writes down what the browser made of it.
INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<iframe id="frame" width="400" height="600"></iframe>
<script>
function inspect(page) {
  const all = selector => [...page.querySelectorAll(selector)];
  document.getElementById("found").textContent = JSON.stringify({
    images: all("img").map(image => image.naturalWidth),
    rows: all("tr.finding").map(row => [...row.cells].map(cell => cell.innerText)),
    colours: all("td.agrees, td.differs").map(cell => page.defaultView.getComputedStyle(cell).color),
    links: all("a").map(link => page.querySelector(link.getAttribute("href")) !== null),
    unwanted: all("#injected, script").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    text: page.body.innerText,
  });
}
frame.onload = () => inspect(frame.contentDocument);
frame.src = "/report.html";
</script>"""
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync
--disable-component-update --no-proxy-server --dump-dom""".split()  # noqa: SIM905


@pytest.fixture
def browse(need_tool, tmp_path):
    """Serves a report on loopback, and returns what the browser found and which paths it asked for."""
    chromium = need_tool("chromium")

    def run(page):
        asked = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                asked.append(self.path)
                self.send_response(200)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                self.wfile.write((INSPECTOR if self.path == "/" else page).encode())

        flags = [*FLAGS, f"--user-data-dir={tmp_path}", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                command = [chromium, *flags, f"http://127.0.0.1:{server.server_port}/"]
                dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
            finally:
                server.shutdown()
        return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.DOTALL)[1])), asked

    return run


def test_the_report_is_whole_in_one_file_and_text_stays_text(first_figure, browse):
    measured = load_results(first_figure)["fig1"]
    rows = [judge("1b", "near", about(300), 200, 5), judge("1b", MARKUP, about(300), 3, 0.25, cause=MARKUP)]
    results = {
        "fig1": replace(measured, findings=rows, methods=[MARKUP]),
        "fig2": replace(measured, findings=[], ran_on=MARKUP, error=MARKUP),
    }
    found, asked = browse(report.render(results, first_figure))
    assert set(asked) - {"/favicon.ico"} == {"/", "/report.html"}
    assert found["images"] == [1440] and found["links"] == [True, True]
    assert found["rows"] == [
        ["1b", "near", "300", "200", "5", "within a factor of 2", "agrees"],
        ["1b", MARKUP, "300", "3", "0.25", "within a factor of 2", "differs (× 0.01)"],
    ]
    assert len(set(found["colours"])) == 2
    assert (found["unwanted"], found["overflow"]) == (0, 0)
    assert found["text"].count(MARKUP) == 6 and "This is a quick run" in found["text"]
