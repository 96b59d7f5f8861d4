"""The real command, with a real browser or plain HTTP at the address that it prints."""

import http.client
import json
import re
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from station import open_session

ROOT = Path(__file__).parents[2]
SMALL = ("--set", "camera.width=64", "--set", "camera.height=48")
MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
RECIPE = f"""
name: "recipe {MARKUP}"
frames: 8
steps:
  - {{name: cold, blackbody: 15 C, prompt: "first {MARKUP}"}}
  - {{name: "hot {MARKUP}", blackbody: 40 C, prompt: second}}
limits:
  operability: {{min: 90 %}}
"""
# The report has its own tests, and drawing it would take most of the time of these.
PROGRAM = """
import station.results, station.cli
station.results.render_report = lambda *_: "<style>p {color: red}</style><p>The report</p>"
station.cli.main()
"""
PATIENCE_S = 60

expect.set_options(timeout=PATIENCE_S * 1000)


class Station:
    def __init__(self, *arguments):
        self.process = subprocess.Popen(
            [sys.executable, "-c", PROGRAM, *map(str, arguments)],
            cwd=ROOT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        line = (self.process.stdout if arguments[0] == "view" else self.process.stderr).readline()
        assert re.fullmatch(r"Live page: http://127\.0\.0\.1:\d+/\?token=[\w-]{32}\n", line), line
        self.address = line.split()[-1]
        self.port = urlsplit(self.address).port
        self.token = parse_qs(urlsplit(self.address).query)["token"][0]

    def ask(self, method, path, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def state(self, query=""):
        return json.loads(self.ask("GET", f"/state?token={self.token}{query}").body)

    def act(self, name, value=""):
        return self.ask("POST", f"/act?token={self.token}&name={name}&value={value}").status

    def wait_for_prompt(self, number):
        while (self.state("&page=test")["prompt"] or {}).get("number") != number:
            pass

    def finish(self):
        self.out, self.err = self.process.communicate(timeout=PATIENCE_S)
        return self.process.returncode


@pytest.fixture
def start():
    started = []

    def start(*arguments):
        started.append(Station(*arguments))
        return started[-1]

    yield start
    for station in started:
        station.process.kill()
        station.process.communicate()


@pytest.fixture
def run(tmp_path):
    (tmp_path / "recipe.yaml").write_text(RECIPE, encoding="utf-8")
    return "run", tmp_path / "recipe.yaml", "--bench", "sim", "--out", tmp_path / "run", "--web"


@pytest.fixture
def page(browser):
    page, complaints = browser.new_page(), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    yield page
    page.close()
    assert complaints == []


def test_a_run_is_answered_stopped_and_resumed_from_the_page(start, run, page, tmp_path):
    station = start(*run, *SMALL, "--events")
    page.goto(station.address)
    expect(page.locator("#prompt-words")).to_have_text(f"first {MARKUP}")
    expect(page.locator("h1")).to_have_text(f"recipe {MARKUP}")
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#notices")).to_contain_text("dew point")
    expect(page.locator("#left")).to_have_text(re.compile(r"about \d+ min left"))

    page.get_by_role("button", name="Stop", exact=True).click()
    page.keyboard.press("Enter")
    expect(page.locator("#confirm")).to_be_hidden()
    assert not station.state()["stopping"]

    expect(page.get_by_role("button", name="Done")).to_be_enabled()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#prompt-words")).to_have_text("second")
    expect(page.locator("#count")).to_have_text("1 of 2 captures")
    expect(page.locator("#step")).to_have_text(f"hot {MARKUP}")
    expect(page.locator("#curves")).to_contain_text(re.compile(r"settled at 1[45].*± 0.05 K"))
    expect(page.locator("#curves .band")).to_be_visible()
    expect(page.locator("#picture")).to_have_js_property("naturalWidth", 64)
    assert page.locator("b, img:not(#picture)").count() == 0

    page.get_by_role("button", name="Stop", exact=True).click()
    page.get_by_role("button", name="Stop and park").click()
    assert station.finish() == 130
    expect(page.locator("#outcome")).to_contain_text("stopped by the operator")
    expect(page.locator("#parked")).to_contain_text("blackbody set to 25 °C")
    expect(page.locator(".alarm:visible")).to_have_count(0)
    events = [json.loads(line) for line in station.out.splitlines()]
    assert events[-1]["status"] == "interrupted"

    station = start("resume", tmp_path / "run", "--web", "--json")
    page.goto(station.address)
    for words in ("first", "second"):
        expect(page.locator("#prompt-words")).to_contain_text(words)
        page.get_by_role("button", name="Done").click()
    assert station.finish() == 0
    assert json.loads(station.out)["verdict"] == "pass"
    expect(page.locator("#outcome-title")).to_have_text("✓ Pass (simulated)")
    expect(page.locator("#outcome")).to_contain_text("report.html")
    netd_mk = json.loads(station.out)["netd_mk"]
    expect(page.locator("#figures")).to_contain_text(f"NETD{netd_mk:.1f} mK")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Open the report").click()
    expect(opened.value.get_by_text("The report")).to_have_css("color", "rgb(255, 0, 0)")


def test_the_view_page_aims_and_says_what_was_not_parked(start, page):
    broken = "shield.faults=[{kind: broken, on: move, times: 9}]"
    station = start("view", "--bench", "sim", *SMALL, "--integration-time", "1ms", "--set", broken)
    page.goto(station.address)
    expect(page.locator("#picture")).to_have_js_property("naturalWidth", 64)
    expect(page.locator("#time-note")).to_have_text("Now 1 ms. From 1 µs to 20 ms.")
    expect(page.locator("#scale")).to_contain_text("Shutter subtracted")
    expect(page.locator("#saturated")).to_have_text(re.compile(r"^0\.\d+ %"))

    page.get_by_role("button", name="Nothing").click()
    expect(page.locator("#scale")).to_contain_text("Raw")
    for written, where, shown in [
        ("1 s", "#refusal", re.compile("outside the camera's limits")),
        (MARKUP, "#refusal", MARKUP),
        ("20 ms", "#saturated", re.compile(r"^(99|100)\.")),
    ]:
        page.get_by_label("Integration time").fill(written)
        page.keyboard.press("Enter")
        expect(page.locator(where)).to_contain_text(shown)

    page.get_by_role("button", name="Stop", exact=True).click()
    assert station.finish() == 3
    expect(page.locator("#unparked")).to_contain_text("The shield could not be set out")
    expect(page.locator("#parked")).to_contain_text("shutter set closed")
    expect(page.locator("#lost")).to_be_hidden()


def test_guards_refuse_and_a_stalled_client_holds_nothing_up(start, run):
    station = start(*run, "--set", "camera.width=320", "--set", "camera.height=256")
    station.wait_for_prompt(1)
    token, own = f"token={station.token}", f"127.0.0.1:{station.port}"

    for query in ("", "token=", f"{token}x", token[:-1], "token=%C3%A9"):
        assert station.ask("POST", f"/act?name=stop&{query}").status == 403
        assert station.ask("GET", f"/state?{query}").status == 403
    foreign = [
        *({"Host": host} for host in ("example.invalid", "localhost.example.invalid", "")),
        {"Host": "example.invalid", "Origin": "http://example.invalid"},
        *({"Origin": o} for o in ("http://example.invalid", "null", "http://127.0.0.1:1")),
    ]
    for headers in foreign:
        assert station.ask("POST", f"/act?name=stop&{token}", **headers).status == 403
        for path in ("/", "/page.js", "/state", "/missing"):
            assert station.ask("GET", f"{path}?{token}", **headers).status == 403
    assert station.ask("GET", f"/act?name=stop&{token}").status == 405
    assert station.act("flat", "view") == 400
    station.act("answer", 2)
    state = station.state("&page=test")
    assert (state["stopping"], state["prompt"]["number"]) == (False, 1)
    allowed = station.ask("GET", "/", Origin=f"http://{own}")
    assert allowed.status == 200
    assert allowed.getheader("Content-Security-Policy").startswith("default-src 'none';")
    assert station.token.encode() not in allowed.body

    station.act("answer", 1)
    station.wait_for_prompt(2)
    with (
        socket.create_connection(("127.0.0.1", station.port)) as mute,
        socket.create_connection(("127.0.0.1", station.port)) as deaf,
    ):
        mute.sendall(b"GET /state HTTP/1.1\r\nHo")
        # Some 10 MB of answers, more than the sockets hold, of which it reads one byte.
        deaf.sendall(f"GET /state?{token}&frame=0 HTTP/1.1\r\nHost: {own}\r\n\r\n".encode() * 90)
        deaf.recv(1)
        station.act("answer", 2)
        assert station.finish() == 0
    assert "PASS" in station.out
    assert "Traceback" not in station.err


def test_a_port_in_use_is_refused_before_anything_moves(cli, run, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcomes = [cli(*run, "--port", port), cli("view", "--bench", "sim", "--port", port)]
    for outcome in outcomes:
        assert (outcome.status, outcome.out) == (2, "")
        assert f"cannot use port {port}" in outcome.err
    assert not (tmp_path / "run").exists()


def test_bad_flags_name_their_cause(cli, run):
    for arguments, cause in [
        ((*run[:-1], "--port", 8000), "add --web"),
        (("view", "--bench", "sim", "--integration-time", "2"), "needs a unit"),
        (("view", "--bench", "sim", "--integration-time", "2 s"), "1 µs to 20 ms"),
    ]:
        outcome = cli(*arguments)
        assert (outcome.status, outcome.out) == (2, "")
        assert cause in outcome.err


def test_a_panels_reading_is_typed_on_the_page(start, page, tmp_path):
    recipe, bench = tmp_path / "manual.yaml", tmp_path / "bench.yaml"
    recipe.write_text("frames: 2\nsteps: [{name: a, blackbody: 40 C}]")
    bench.write_text("camera: {driver: simulated}\nblackbody: {driver: manual}")
    station = start("run", recipe, "--bench", bench, "--out", tmp_path / "run", "--web", *SMALL)
    page.goto(station.address)
    expect(page.locator("#prompt-words")).to_contain_text("Point the camera")
    expect(page.locator("#reading")).to_be_hidden()
    page.get_by_role("button", name="Done").click()
    page.get_by_label("reading").fill("40.25")
    page.get_by_role("button", name="Done").click()
    assert station.process.wait(PATIENCE_S) == 0
    assert open_session(tmp_path / "run").captures[0].blackbody_c == 40.25
