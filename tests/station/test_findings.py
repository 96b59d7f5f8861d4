"""Findings reach whoever uses a table, by their fields and never by their words."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import station
from procedures.findings import RADIOMETRY, RUN, Code, Effect, Finding, of_capture, of_table
from station.export.registry import FORMATS
from tests.detector import Detector
from tests.procedures.test_trust import LIMITS, SWEEP, TABLE, analyse, takes
from tests.station.test_trust import calibrate
from tests.support import ROOT, SHORT_RECIPE, said, simulate, summary_of

TWO_TABLES = TABLE.replace("}}", "}, narrow: {method: two_point, low: cold, high: {id: 4}}}")
RADIOMETRIC = "radiometry: {captures: [cold, hot, {id: 3}], emissivity: 0.95}\n"
CAMERA = "bits: 14, band: [3.7 um, 4.8 um]"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    captures = takes(Detector(), f"{SWEEP} check:20")
    return calibrate(tmp_path_factory.mktemp("f"), captures, TWO_TABLES + RADIOMETRIC, CAMERA)


def warned(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **keywords)
    return [str(one.message) for one in caught if one.category is station.CalibrationWarning]


def planted(calibration):
    """With a finding of each effect on each topic, whose words say nothing of either."""
    topics = [RUN, RADIOMETRY, of_table("main"), of_table("narrow"), of_capture(1), of_capture(9)]
    found = {
        (effect, topic): Finding(Code.OTHER, effect, f"planted{7 * n + m:02}", None, (topic,))
        for n, effect in enumerate(Effect)
        for m, topic in enumerate(topics)
    }
    summary = calibration.typed_summary.with_findings(found.values())
    return replace(calibration, summary=summary.as_json()), found


def expected(found, topics, effects):
    return {
        f.message for (effect, topic), f in found.items() if topic in topics and effect in effects
    }


OF_MAIN, GRAVE = [RUN, of_table("main"), of_capture(1)], list(Effect)[1:]


def test_apply_warns_of_doubts_and_worse_about_what_it_uses(result):
    calibration, found = planted(result.calibration)
    frame = Detector().frames(30, 1)
    assert set(warned(calibration.apply, frame)) == expected(found, OF_MAIN, GRAVE)
    in_celsius = warned(calibration.apply, frame, unit="celsius")
    assert set(in_celsius) == expected(found, [*OF_MAIN, RADIOMETRY], GRAVE)
    every = [*OF_MAIN, RADIOMETRY, of_table("narrow")]
    assert set(calibration.doubts) == expected(found, every, GRAVE)


@pytest.mark.parametrize("form", FORMATS)
def test_an_export_warns_of_doubts_and_records_notes_too(form, result, tmp_path):
    calibration, found = planted(result.calibration)
    for table, topics in (
        ("main", [*OF_MAIN, RADIOMETRY]),
        ("narrow", [RUN, of_table("narrow"), of_capture(1)]),
    ):
        out = tmp_path / table
        assert set(warned(station.export_tables, calibration, form, out, table=table)) == expected(
            found, topics, GRAVE
        )
        if form == "mat":
            from scipy.io import loadmat

            written = str(loadmat(next(out.iterdir()))["layout"])
        else:
            written = "".join(file.read_text("latin-1") for file in out.iterdir())
        recorded = {f.message for f in found.values() if f.message in written}
        assert recorded == expected(found, topics, Effect)


def test_an_assumed_room_reaches_temperatures_and_their_export(result, cli, tmp_path):
    (room,) = (f for f in result.summary["findings"] if f["code"] == "room_assumed")
    assert (room["effect"], room["about"]) == ("doubt", ["radiometry"])
    np.save(tmp_path / "x.npy", Detector().frames(30, 1))
    for unit, is_told in (("counts", False), ("celsius", True)):
        done = cli("apply", result.folder, "x.npy", "--out", f"{unit}.npy", "--unit", unit)
        assert ("taken as 23 °C" in done.err) == is_told
    done = cli("export", result.folder, "--format", "npy", "--table", "main", "--out", "e")
    layout = json.loads((tmp_path / "e/layout.json").read_text())
    assert "taken as 23 °C" in done.err and room["message"] in layout["warnings"]


def test_the_verdict_follows_the_effects_of_findings_about_what_it_speaks_for():
    detector = Detector()
    spare = TABLE.replace("}}", "}, spare: {method: two_point, low: cold, high: {id: 2}}}")
    for recipe, order, verdict, effect in (
        (spare, f"{SWEEP} check:20", "pass", "doubt"),
        (TABLE, "cold:20 hot:40 check:45 check:20", "none", "withholds"),
    ):
        figures = analyse(detector, takes(detector, order), recipe + LIMITS).figures
        (unchecked,) = (f for f in figures["findings"] if f["code"] == "unchecked")
        assert (figures["verdict"], unchecked["effect"]) == (verdict, effect)
        assert figures["warnings"] == [finding["message"] for finding in figures["findings"]]


def test_a_runs_findings_keep_their_codes_through_the_journal(tmp_path):
    recipe = SHORT_RECIPE.replace("20 C", "10 C")
    simulate(tmp_path, recipe)
    summary = summary_of(tmp_path / "run")
    assert summary["station_version"] == station.__version__ == "0.3.0"
    (dew,) = (f for f in summary["findings"] if "dew point" in f["message"])
    assert (dew["code"], dew["advice"]) == ("condensation", "Purge with dry air.")


@pytest.mark.parametrize("version", [1, 2])
def test_old_samples_open_with_their_warnings_as_findings(version, tmp_path):
    sample = ROOT / f"data/format-{version}"
    calibration = station.load_calibration(sample)
    findings = calibration.typed_summary.findings
    assert [finding.message for finding in findings] == calibration.summary["warnings"] != []
    assert Code.OTHER not in {finding.code for finding in findings}
    for name, table in calibration.summary["tables"].items():
        told = [f.message for f in calibration.typed_summary.findings_for([name])]
        assert set(table.get("warnings", ())) <= set(told)


def test_a_failed_limit_says_what_to_do_and_one_that_passes_does_not():
    detector = Detector()
    limits = "limits: {netd: {max: 1 mK}, operability: {min: 9 %}, prnu: {max: 1 %}}"
    figures = analyse(detector, takes(detector, f"{SWEEP} check:20"), TABLE + limits).figures
    netd, operability, prnu = (limit["advice"] for limit in figures["limits"])
    assert said([netd], "Noise-equivalent", "integration time", "does not meet the limit")
    assert operability is None and "nothing against the camera" in prnu
