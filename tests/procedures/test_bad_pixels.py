import numpy as np
import pytest

from procedures.errors import InputError
from procedures.reasons import Reason
from tests.detector import Detector
from tests.support import analysed, said

SHAPE = (60, 80)
TABLE = "tables: {t: {method: two_point, low: {blackbody: 20 C}, high: {blackbody: 40 C}}}\n"


class Planted:
    """A sensor with strong shading and stripes, to which a test adds its defects."""

    def __init__(self):
        self.random = random = np.random.default_rng(3)
        rows, columns = np.indices(SHAPE)
        shading = 1 - 0.25 * ((rows - 30) ** 2 + (columns - 40) ** 2) / 50**2
        self.gain = shading * random.normal(100, 2, SHAPE)
        self.offset = (
            random.normal(2000, 30, SHAPE) + 300 * (rows % 2) + random.normal(0, 150, SHAPE[1])
        )
        self.noise, self.bend, self.jump = np.full(SHAPE, 3.0), np.zeros(SHAPE), np.zeros(SHAPE)

    def frames(self, celsius, count):
        level = self.offset + self.gain * celsius + self.bend * (celsius - 30) ** 2
        blink = np.cumsum(self.random.random((count, *SHAPE)) < 0.05, axis=0) % 2
        analogue = (
            level + self.jump * blink + self.noise * self.random.standard_normal((count, *SHAPE))
        )
        return np.clip(np.rint(analogue), 0, 16383).astype(np.uint16)

    def analyse(self, more="", count=48, spoil=lambda celsius, frames: frames, **options):
        takes = [
            ("a", spoil(c, self.frames(c, count)), {"blackbody_c": c})
            for c in (20.0, 25.0, 30.0, 35.0, 40.0, 20.0)
        ]
        return analysed(TABLE + more, *takes, bits=14, **options)


@pytest.fixture
def sensor():
    return Planted()


def test_shading_and_stripes_are_no_defects(sensor):
    analysis = sensor.analyse()
    assert not analysis.bad_pixels.any()
    assert analysis.figures["warnings"] == []


@pytest.mark.parametrize("at", [(20, 30), (0, 0), (59, 41)])
@pytest.mark.parametrize(
    ("reason", "planted"),
    [
        (Reason.DEAD, {"gain": 35}),
        (Reason.DEAD, {"gain": -20, "offset": 5000}),
        (Reason.OVER_RESPONSIVE, {"gain": 150}),
        (Reason.STUCK, {"gain": 0, "noise": 0}),
        (Reason.SATURATED, {"offset": 14500}),
        (Reason.NOISY, {"noise": 9}),
        (Reason.NETD, {"gain": 50, "noise": 7}),
        (Reason.OFFSET, {"offset": 3600}),
        (Reason.NONLINEAR, {"bend": 0.3}),
        (Reason.BLINKING, {"jump": 10}),
    ],
)
def test_each_defect_is_found_alone_and_for_its_reason(sensor, reason, planted, at):
    for name, value in planted.items():
        getattr(sensor, name)[at] = value
    flags = sensor.analyse().bad_pixels
    assert flags[at] & reason
    assert np.count_nonzero(flags) == 1


def test_a_single_jump_is_blinking_by_its_range(sensor):
    def spike(celsius, frames):
        frames[7, 10, 10] += 40 * (celsius == 25)
        return frames

    assert sensor.analyse(spoil=spike).bad_pixels[10, 10] == Reason.BLINKING


def test_thresholds_and_the_choice_of_rules_are_the_recipes(sensor):
    sensor.gain[30, 40] = 60
    assert not sensor.analyse("bad_pixels: {rules: [dead]}").bad_pixels.any()
    analysis = sensor.analyse("bad_pixels: {rules: [dead], thresholds: {dead: 0.7}}")
    assert np.argwhere(analysis.bad_pixels).tolist() == [[30, 40]]
    assert analysis.figures["bad_pixels"]["by_reason"]["noisy"] is None


def test_rules_without_their_data_are_skipped_with_a_warning(sensor):
    sensor.noise[5, 5] = 30
    figures = sensor.analyse(count=4).figures
    assert [figures["bad_pixels"]["by_reason"][key] for key in ("noisy", "netd", "blinking")] == [
        None
    ] * 3
    assert said(figures["warnings"], "skipped", "noisy", "16 frames")


def test_lines_clusters_and_operability(sensor):
    sensor.gain[10], sensor.offset[:, 70] = 0, 9000
    sensor.gain[30:36, 30:36] = sensor.gain[50, 5] = sensor.gain[51, 6] = sensor.gain[40, 60] = 0
    figures = sensor.analyse().figures["bad_pixels"]
    assert (figures["rows"], figures["columns"]) == ([10], [70])
    assert figures["clusters_by_size"] == {"1": 1, "2": 1, "36": 1, "139": 1}
    assert figures["operability_percent"] == pytest.approx(100 * (1 - 178 / 4800))


def test_listed_pixels_must_fit_the_frame(sensor):
    recipe = "bad_pixels: {listed: known.csv}"
    analysis = sensor.analyse(recipe, attachments={"known.csv": np.array([[3, 79]])})
    assert analysis.bad_pixels[3, 79] == Reason.LISTED
    with pytest.raises(InputError, match="row 79, column 3"):
        sensor.analyse(recipe, attachments={"known.csv": np.array([[79, 3]])})


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_pixel_that_is_not_a_number_is_flagged_and_spreads_nowhere(sensor):
    def spoil(celsius, frames):
        frames = frames.astype(np.float32)
        frames[3, 8, 9] = np.nan if celsius == 40 else np.inf
        return frames

    analysis = sensor.analyse(spoil=spoil)
    assert np.argwhere(analysis.bad_pixels).tolist() == [[8, 9]]
    assert all(
        np.isfinite(plane).all() for plane in analysis.tables["t"].members[0].planes.values()
    )
    assert analysis.figures["netd_mk"] == pytest.approx(33, rel=0.05)


def test_what_lies_outside_the_region_is_neither_bad_nor_counted(sensor):
    sensor.gain[0], sensor.gain[:, 78:] = 0, 0
    analysis = sensor.analyse("region: {columns: [0, 77], exclude_rows: 0}")
    assert analysis.region.sum() == 59 * 78
    assert analysis.figures["bad_pixels"]["operability_percent"] == 100
    assert analysis.figures["responsivity_dn_per_k"] == pytest.approx(
        sensor.gain[1:, :78].mean(), rel=1e-3
    )


def test_a_source_that_does_not_fill_the_view_is_warned_of_until_a_region_leaves_it_out(sensor):
    rows, columns = np.indices(SHAPE)
    sensor.gain[np.hypot(rows - 30, columns - 40) > 35] = 0
    assert said(sensor.analyse().figures["warnings"], "fill the view")
    assert not sensor.analyse("region: {circle: {row: 30, column: 40, radius: 34}}").figures[
        "warnings"
    ]


def test_a_blemish_is_warned_of(sensor):
    sensor.gain[20:28, 50:58] *= 0.93
    assert said(sensor.analyse().figures["warnings"], "blemish", "row 2", "column 5")


@pytest.mark.parametrize(
    ("words", "spoil"),
    [
        (
            "drifted",
            lambda c, frames: (
                frames + (c == 30) * np.arange(48, dtype=np.uint16)[:, None, None] // 4
            ),
        ),
        ("frozen or repeated", lambda c, frames: frames[np.arange(48) // 2] if c == 30 else frames),
        ("out of order", lambda c, frames: frames + np.uint16(600 * (c == 30))),
    ],
)
def test_spoilt_stacks_are_warned_of(sensor, words, spoil):
    assert said(sensor.analyse(spoil=spoil).figures["warnings"], words)


def test_frames_that_the_camera_has_corrected_are_warned_of(sensor):
    sensor.gain[:], sensor.offset[:] = 100, 2000
    assert said(sensor.analyse().figures["warnings"], "already corrected")


def test_a_large_cluster_of_offsets_is_found_whole(sensor):
    sensor.offset[20:32, 30:42] += 3000
    assert sensor.analyse().figures["bad_pixels"]["clusters_by_size"] == {"144": 1}


@pytest.mark.parametrize(("noise", "shift"), [(0.1, 0), (0.2, 0), (0.6, 2)])
def test_noise_near_the_quantum_makes_no_pixel_bad(sensor, noise, shift):
    sensor.noise[:], sensor.gain, sensor.offset = noise, sensor.gain / 4, sensor.offset / 4
    assert not sensor.analyse(spoil=lambda _, frames: frames << shift).bad_pixels.any()


def test_a_torn_frame_is_named_and_makes_no_pixel_blink(sensor):
    def tear(celsius, frames):
        frames[7, 35:] += np.uint16(100 * (celsius == 30))
        return frames

    analysis = sensor.analyse(spoil=tear)
    assert said(analysis.figures["warnings"], "capture 3", "frame 8", "torn")
    assert not analysis.bad_pixels.any()


def test_operability_is_not_measured_where_dead_pixels_could_not_be_looked_for(sensor):
    figures = analysed(
        "limits: {operability: {min: 1 %}}", ("a", sensor.frames(20, 16), {})
    ).figures
    assert (figures["verdict"], figures["limits"][0]["value"]) == ("fail", None)


def _sweep(detector, extra, spoil):
    """10 to 50 °C at 1 ms, and further pairs of °C and ms. Pixel 9, 9 goes through `spoil`."""
    takes = []
    for celsius, ms in [(c, 1.0) for c in (10.0, 20.0, 30.0, 40.0, 50.0)] + extra:
        frames, moved = detector.frames(celsius, 32, ms=ms), np.zeros((32, *detector.shape))
        signal_dn = (detector.level(celsius, ms) - detector.offset)[9, 9]
        moved[:, 9, 9] = spoil(signal_dn) if signal_dn < 4000 else spoil(4000.0).mean()
        conditions = {"blackbody_c": celsius, "integration_time_s": ms / 1000}
        takes.append(("a", np.clip(frames + moved.round(), 0, 16383).astype("u2"), conditions))
    return takes


@pytest.mark.parametrize(
    "extra",
    [[(30.0, ms / 8) for ms in range(20, 49)], [(float(c), 1.0) for c in range(60, 95)]],
    ids=["longer", "hotter"],
)
@pytest.mark.parametrize(
    ("reason", "spoil"),
    [
        (Reason.NONLINEAR, lambda dn: np.array(40 * ((dn - 2300) / 1400) ** 2)),
        (Reason.BLINKING, lambda _: 3.7 * (np.arange(32) // 8 % 2 * 2 - 1)),
    ],
    ids=["nonlinear", "blinking"],
)
def test_captures_near_full_well_clear_no_pixel(extra, reason, spoil):
    table = TABLE.replace("20 C", "10 C").replace("40 C", "50 C")
    for more in ([], extra):
        detector = Detector(shape=(24, 32), signal=2000, well=7, bend=0.0005)
        detector.well *= np.random.default_rng(1).normal(1, 0.01, detector.shape)
        flags = analysed(table, *_sweep(detector, more, spoil), bits=14).bad_pixels
        assert flags[9, 9] & reason


def test_a_pixel_that_clips_beyond_the_range_is_still_judged_within_it(sensor):
    sensor.bend[20, 30] = 1
    takes = [("a", sensor.frames(c, 16), {"blackbody_c": c}) for c in (20.0, 30.0, 40.0, 105.0)]
    assert analysed(TABLE, *takes, bits=14).bad_pixels[20, 30] & Reason.NONLINEAR
