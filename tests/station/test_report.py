import base64
import io
import re
import shutil
import subprocess
from dataclasses import dataclass, field, replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from PIL import Image

import station
import station.results
from procedures.acquisition.events import Faulted, Resumed
from procedures.analysis.limit_words import LIMIT_WORDS
from procedures.recipe.limits import FIGURES
from station.report import render_report
from station.report.maps import draw_map, draw_marks
from station.report.text import number, without_folders
from station.results import RefusedReferences, stored_recipe
from station.store.journal import Journal
from tests.support import SHORT_RECIPE, bench_text, simulate, summary_of, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SVG = "{http://www.w3.org/2000/svg}"
HOSTILE = "_<b>$\\x{$ {{7*7}} 表 ค&"
NOTES = "</pre><script>alert(1)</script> {% raw %} <img src=x onerror=alert(2)>"
RECIPE = f"""\
name: '{HOSTILE}'
notes: '{NOTES}'
frames: 16
steps:
  - {{name: '{HOSTILE}', blackbody: [20 C, 30 C, 40 C], integration_time: [1 ms, 1.5 ms]}}
  - {{name: check, blackbody: [25 C, 35 C], integration_time: 1.5 ms}}
tables:
  '{HOSTILE}': {{method: response_surface, captures: '{HOSTILE}'}}
  set:
    method: two_point
    per: integration_time
    low: {{blackbody: 20 C}}
    high: {{blackbody: 40 C}}
radiometry: {{captures: '{HOSTILE}'}}
limits:
  nu: {{max: 0.3 %}}
  netd: {{max: 30 mK}}
"""
TWO_POINT = "tables: {main: {method: two_point, low: cold, high: hot}}"


@dataclass
class Page(HTMLParser):
    html: str
    tags: list = field(default_factory=list)
    parts: dict = field(default_factory=dict)

    def __post_init__(self):
        HTMLParser.__init__(self)
        self.section = "top"
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "section":
            self.section = dict(attrs)["id"]

    def handle_data(self, data):
        if self.lasttag != "style":
            self.parts.setdefault(self.section, []).append(data)

    def text(self, section=None):
        chosen = [self.parts[section]] if section else self.parts.values()
        return " ".join(" ".join(part for parts in chosen for part in parts).split())

    def images(self, words=""):
        return [
            ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2]))
            for tag, attrs in self.tags
            if tag == "img" and words in attrs["alt"]
        ]


def page_of(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def labels(svg):
    return [text.text for text in svg.iter(f"{SVG}text")]


def raster(svg):
    svg = ElementTree.fromstring(svg) if isinstance(svg, str) else svg
    png = base64.b64decode(svg.find(f"{SVG}image").get("href").partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(png)))


def imported(folder, recipe, sky=None, **frames):
    for step, array in frames.items():
        np.save(folder / f"{step}.npy", array)
    rows = "".join(
        f"  - {{step: {step}, files: {step}.npy{', source: sky' * (step == sky)}}}\n"
        for step in frames
    )
    station.import_frames(write(folder / "frames.yaml", f"captures:\n{rows}"), folder / "s.h5")
    station.replay(folder / "s.h5", folder / "out", write(folder / "recipe.yaml", recipe))
    return page_of(folder / "out")


def levels(*means, shape=(12, 16)):
    gain = np.random.default_rng(0).normal(1, 0.02, shape)
    return dict(zip(("cold", "hot", "check"), (gain * mean for mean in means), strict=False))


@pytest.fixture(scope="module", autouse=True)
def drawing():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(station.results, "render_report", render_report)
        yield


@pytest.fixture(scope="module")
def run(tmp_path_factory, drawing):
    folder = tmp_path_factory.mktemp("report")
    made = simulate(folder, RECIPE, operator="Zoë <i>", overrides=["limits.netd.max=1 mK"]).folder
    # Only a replay can meet a limit that cannot be measured.
    return station.replay(made, made, overrides=["limits.prnu={max: 5 %}"], force=True).folder


@pytest.fixture(scope="module")
def page(run):
    return page_of(run)


def test_the_verdict_and_each_limit_come_first(run, page):
    summary, first = summary_of(run), page.text("verdict")
    nu, netd, _ = summary["limits"]
    assert list(page.parts)[:2] == ["top", "verdict"]
    assert first.startswith("Fail Limits not met: 2 of 3.")
    assert (
        f"Noise-equivalent temperature difference netd, at capture {netd['capture']} "
        f"(30 °C, 1.5 ms) ≤ 1 mK {netd['value']:.2f} mK ✗ FAIL" in first
    )
    assert (
        f"left after correction nu of table {HOSTILE}, worst at capture {nu['capture']} (" in first
    )
    assert f"°C, 1.5 ms) ≤ 0.3 % {nu['value']:#.4g} % ✓ pass" in first
    assert set(LIMIT_WORDS) == set(FIGURES)
    assert "prnu not measured: the recipe has no uniformity section ≤ 5 % – ✗ FAIL" in first


def test_figures_are_those_of_the_summary(run, page):
    summary = summary_of(run)
    best, second = summary["ranking"]
    assert f"1 {best['table']} {best['worst_dn']:#.3g}" in page.text("tables")
    assert f"2 {second['table']} {second['worst_dn']:#.3g}" in page.text("tables")
    assert f"NETD {summary['netd_mk']:.1f} mK" in page.text("maps")
    assert f"Bad pixels {summary['bad_pixels']['count']} of 3072" in page.text("bad-pixels")
    assert f"{summary['radiometry']['held_out_error_k']:#.3g} K" in page.text("radiometry")
    assert "Stray radiation" not in page.text()
    for capture in summary["captures"]:
        assert f"{capture['id']} {capture['step']} " in page.text("captures")
        assert f"{capture['mean_dn']:.1f}" in page.text("captures")
        assert f"{capture['noise_3d']['tvh']:.2f}" in page.text("noise")


def test_the_record_says_who_what_and_what_was_changed(run, page):
    assert "Serial number SIM-0" in page.text("top")
    assert "Operator Zoë <i>" in page.text("top")
    record = page.text("record")
    assert "As used limits.netd.max 30 mK 1 mK" in record
    assert summary_of(run)["session_id"] in record
    assert f"numpy {np.__version__}" in record
    assert "fail, simulated" in page.text("signatures")


def test_each_figure_is_an_image_with_a_caption_and_says_simulated(page):
    for words in (
        *("Before", "After", "Residual:", "Gain", "Offset", "NETD", "bad pixels", "3D noise"),
        *("NU against temperature", "Residual against integration time", "Response curve"),
        *("Radiometric fit", "Temperature error", "Temperature log"),
    ):
        assert page.images(words), words
    tags = [tag for tag, _ in page.tags]
    assert tags.count("img") == tags.count("figure") == tags.count("figcaption")
    assert all("simulated" in labels(image) for image in page.images())
    assert {"set", "temporal noise"} < set(labels(page.images("NU against temperature")[0]))


def test_before_and_after_share_a_scale_on_the_worst_held_out_check(run, page):
    held_out = [c for c in summary_of(run)["tables"][HOSTILE]["checks"] if c["held_out"]]
    worst = max(held_out, key=lambda check: check["nu_percent"])
    assert f"Its worst held-out check: capture {worst['capture']} (check" in page.text("images")
    before, after, residual = (page.images(name)[0] for name in ("Before", "After", "Residual:"))
    assert labels(before) == labels(after) != labels(residual)
    assert raster(before).std() > 5 > 1 > raster(after).std()
    assert raster(residual).std() > 5


def test_markup_templates_and_mathtext_stay_text(page):
    assert HOSTILE in page.text("top")
    assert NOTES in page.text("verdict")
    assert HOSTILE in labels(page.images("NU against temperature")[0])
    assert not {"script", "i"} & {tag for tag, _ in page.tags}
    assert "<b>$" not in page.html


def test_the_page_refers_to_nothing_outside_itself(run, page):
    ids = {attrs.get("id") for _, attrs in page.tags}
    for _, attrs in page.tags:
        target = attrs.get("src") or attrs.get("href") or "data:"
        assert target.startswith("data:") or target.removeprefix("#") in ids
    assert not re.search(r"https?:|url\(|@import", page.html)
    assert run.parent.name not in page.html
    for element in (element for image in page.images() for element in image.iter()):
        links = [value for key, value in element.items() if key.endswith("href")]
        assert all(link.startswith(("#", "data:")) for link in links)


def test_chromium_shows_it_on_a_phone_and_in_print(run, browser):
    tab = browser.new_page(viewport={"width": 360, "height": 740})
    complaints, fetched = [], []
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda complaint: complaints.append(complaint))
    tab.on("request", lambda request: fetched.append(request.url))
    tab.goto((run / "report.html").as_uri())
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    tab.set_viewport_size({"width": 688, "height": 1000})  # A4 inside its margins.
    tab.emulate_media(media="print")
    assert tab.evaluate("document.querySelector('main').scrollWidth") == 688
    assert tab.get_by_text("SIMULATED", exact=True).is_visible()
    assert not complaints
    assert [url for url in fetched if not url.startswith("data:")] == [tab.url]
    tab.close()


def test_each_printed_page_has_the_serial_number_and_its_own(tmp_path, browser):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on the PATH")
    serial = 'é7 "}</style>\\41'
    np.save(tmp_path / "a.npy", levels(1000)["cold"])
    manifest = f"camera: {{serial: '{serial}'}}\ncaptures: [{{step: a, files: a.npy}}]"
    station.import_frames(write(tmp_path / "m.yaml", manifest), tmp_path / "s.h5")
    station.replay(tmp_path / "s.h5", tmp_path / "out")
    tab = browser.new_page()
    tab.goto((tmp_path / "out" / "report.html").as_uri())
    text = subprocess.check_output(["pdftotext", "-raw", "-", "-"], input=tab.pdf(format="A4"))
    tab.close()
    pages = text.decode().split("\f")[:-1]
    assert len(pages) > 1
    for place, printed in enumerate(pages, start=1):
        assert f"Serial number {serial}" in printed
        assert f"Page {place} of {len(pages)}" in printed


def test_sampling_keeps_noise_stripes_and_single_bad_pixels():
    shown, scale = np.ones((1024, 1280), bool), (-8.0, 8.0)  # 4 levels to a count.
    noise = np.random.default_rng(1).normal(0, 1, shown.shape)
    assert raster(draw_map(noise, shown, scale, "DN", "gray", "")).std() == pytest.approx(4, 0.02)
    flat = np.zeros(shown.shape)
    flat[1::2], flat[513, 641], flat[1023, 1279] = 2, 100, -100
    drawn = raster(draw_map(flat, shown, scale, "DN", "gray", ""))
    assert set(np.unique(drawn)) == {0, 32, 40, 63}
    assert (drawn[128, 160], drawn[-1, -1]) == (63, 0)
    marks = raster(draw_marks([("dead", "#000", abs(flat) > 50)], shown, ""))
    assert np.argwhere(marks).tolist() == [[64, 80], [127, 159]]


def test_shutter_tables_are_charted_against_frames_and_age(tmp_path):
    recipe = """
frames: 8
steps:
  - {name: cold, blackbody: 20 C, shutter: [closed, open]}
  - {name: hot, blackbody: 40 C}
  - {name: short, blackbody: 30 C, shutter: closed, frames: 2}
  - {name: check}
  - {name: long, shutter: closed}
  - {name: again}
  - {name: later, wait: 5 min}
tables:
  main:
    method: shutter_referenced
    low: {step: cold, shutter: open}
    high: hot
    shutter: {step: cold, shutter: closed}
verify: [check, again, later]
"""
    bench = bench_text("model: microbolometer", more="shutter: {driver: simulated}")
    page = page_of(simulate(tmp_path, recipe, bench).folder)
    assert page.images("against shutter frames")
    assert page.images("against shutter age")
    assert "The offset includes this capture's shutter frames." in page.text("maps")


def test_skies_are_judged_by_local_figures(tmp_path):
    frames = levels(1000, 3000, 2000)
    frames["check"] += np.random.default_rng(2).normal(0, 2, (12, 16))
    page = imported(tmp_path, f"{TWO_POINT}\nverify: check", "check", **frames)
    assert page.images("Local std on skies")
    assert page.images("SCR on skies")
    assert not page.images("NU against")
    assert "The source is not uniform" in page.text("images")


@pytest.mark.parametrize("captures", [0, 3])
def test_an_unfinished_run_never_looks_finished(tmp_path, captures):
    def stop(event):
        if event["event"] == "preparing" and event["id"] > captures:
            raise station.Interrupted(2, "stopped")

    with pytest.raises(station.Interrupted):
        simulate(tmp_path, SHORT_RECIPE + "  operability: {min: 0 %}\n", on_event=stop)
    station.replay(tmp_path / "run", tmp_path / "out")
    page = page_of(tmp_path / "out")
    assert page.text("verdict").startswith(f"Unfinished The run has {captures} of its 4 captures")
    assert page.text("top").startswith("SIMULATED · UNFINISHED")
    assert "✓" not in page.text()
    assert "missing or damaged Capture Step Conditions" in page.text("captures")
    assert "before signing" in page.text("signatures")


def test_an_import_of_single_signed_frames_with_holes(tmp_path):
    frames = levels(-3000, 2000, -500)
    frames["check"][3, 4] = np.nan
    page = imported(tmp_path, TWO_POINT, **frames)
    assert "simulated" not in page.text().lower()
    assert page.text("verdict").startswith("No verdict")
    reason = summary_of(tmp_path / "out")["missing"]["netd_mk"]
    assert f"NETD Not measured: {reason}." in page.text("verdict")
    assert "3D noise. Not measured: a single frame has no 3D noise." in page.text("verdict")
    assert not {"noise", "radiometry", "stray", "log"} & set(page.parts)
    assert np.argwhere(raster(page.images("Before")[0]) == 64).tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("recipe", "frames", "words"),
    [
        ("name: bare", {"cold": np.zeros((3, 8, 8), np.uint8)}, "The recipe has no tables."),
        ("name: bare", {"cold": np.full((1, 1), -5, np.int16)}, "The recipe has no tables."),
        ("name: bare", {"cold": np.full((4, 4), np.nan)}, "there is no capture to show"),
        (TWO_POINT, levels(100, 900, shape=(1, 1)), "Not held out:"),
        (TWO_POINT, levels(100, 900, 500, shape=(1, 700)), "held-out check: capture 3"),
    ],
    ids=["constant", "one pixel", "no number", "one pixel and a table", "one row"],
)
def test_degenerate_frames(tmp_path, recipe, frames, words):
    assert words in imported(tmp_path, recipe, **frames).text()


def test_a_refused_table_and_no_good_pixel(tmp_path):
    write(tmp_path / "all.csv", "row,column\n0,0\n0,1\n1,0\n1,1\n")
    recipe = f"{TWO_POINT}\nbad_pixels: {{listed: '{tmp_path / 'all.csv'}'}}"
    with pytest.raises(RefusedReferences):
        imported(tmp_path, recipe, **levels(100, 900, shape=(2, 2)))
    page = page_of(tmp_path / "out")
    assert page.text("verdict").startswith("Fail")
    assert "Not fitted: no pixel is good." in page.text("tables")
    assert page.images("Raw image")
    assert "listed: '…/all.csv'" in page.text("record")


def test_damage_is_named_without_its_folder_and_is_not_drawn(tmp_path):
    imported(tmp_path, TWO_POINT, **levels(1000, 3000, 2000))
    copy = shutil.copy(tmp_path / "s.h5", write(tmp_path / "Lab 2.b, east" / "s.h5", ""))
    with h5py.File(copy, "a") as file:
        del file["captures/3/mean"]
    station.replay(copy, tmp_path / "again", tmp_path / "recipe.yaml")
    page = page_of(tmp_path / "again")
    assert "Left out: capture 3 (check: no stated conditions) in s.h5 is damaged" in page.text()
    assert "east" not in page.text()

    # Damage that comes after the analysis.
    session = station.open_session(copy)
    html = render_report(
        session, station.load_calibration(tmp_path / "out"), stored_recipe(session)
    )
    assert "Not held out:" in Page(html).text("images")


def test_a_huge_session_is_cut_to_size_and_says_so(run):
    session, calibration = station.open_session(run), station.load_calibration(run)
    summary, ids, random = dict(calibration.summary), range(1, 10_001), np.random.default_rng(0)
    model, table = session.stored[0], summary["tables"]["set"]
    stored = tuple(replace(model, record=replace(model.record, id=n)) for n in ids)
    summary["captures"] = [{**summary["captures"][0], "id": n, "step": "<" * 300} for n in ids]
    checks = [
        {**table["checks"][0], "capture": n, "held_out": n % 2 == 0, "nu_percent": random.random()}
        for n in ids[:600]
    ]
    names = [f"{n} {'&' * 300}" for n in range(100)]
    summary["tables"] = {name: {**table, "checks": checks} for name in names}
    summary |= {"ranking": [], "warnings": [f"{n} {'>' * 1000}" for n in range(500)]}
    tables = dict.fromkeys(names, calibration.tables["set"])
    events = [Faulted("camera", "'" * 1000).as_json()] * 500
    events.insert(0, Resumed(60, "Resumed after a minute.", time_s=5000).as_json())
    log = np.c_[np.arange(100_000), random.normal(20, 1, 100_000)]
    html = render_report(
        replace(session, stored=stored, journal=Journal(events, {"blackbody": log})),
        replace(calibration, summary=summary, tables=tables),
        stored_recipe(session),
    )
    # The maps here are small. There are at most 17, and none can pass the size of pure noise.
    noise = random.random((1280, 1280))
    largest_map = len(draw_map(noise, noise >= 0, (0, 1), "DN", "gray", "")) * 4 / 3
    assert len(html.encode()) + 17 * largest_map < 5_000_000
    assert html.count("with its histogram") == 17
    for words in (
        "first 500 of 10000",
        "first 100 of 500",
        "6 of the 100 tables",
        "after a minute",
    ):
        assert words in html


@pytest.mark.parametrize(
    ("text", "sent"),
    [
        ("cannot open /home/lab/my runs/a.cti: gone", "cannot open …/a.cti: gone"),
        (r"listed: C:\Program Files (x86)\lab\bad.csv", "listed: …/bad.csv"),
        (r"'\\server\share\curve.txt'", "'…/curve.txt'"),
        ("150 DN/K and/or 20/*.raw </b>", "150 DN/K and/or 20/*.raw </b>"),
    ],
)
def test_folders_are_left_out(run, text, sent):
    assert without_folders(text, station.open_session(run)) == sent


@pytest.mark.parametrize(
    ("value", "text"),
    [(None, "–"), (526, "526"), (10877.9, "10878"), (-0.012345, "−0.0123"), (2e-13, "2.00e−13")],
)
def test_numbers(value, text):
    assert number(value) == text
