"""What each limit measures, and what to do if it fails, for a reader who knows no recipe keys."""

from procedures.reasons import Reason
from procedures.recipe.limits import FIGURES, OfCheck
from procedures.summary import NOISE_TERMS, LimitResult, Summary

NOISE_WORDS = dict(
    zip(
        NOISE_TERMS,
        (
            "frame to frame",
            "fixed rows",
            "fixed columns",
            "row flicker",
            "column flicker",
            "fixed pattern",
            "random",
        ),
        strict=True,
    )
)

LIMIT_WORDS = {
    "nu": "Non-uniformity left after correction",
    "residual": "Pattern left after correction, in counts",
    "residual_temperature": "Pattern left after correction, as a temperature difference",
    "refreshed_residual_temperature": "Pattern left after a refresh, as a temperature difference",
    "roughness": "Roughness of the corrected image",
    "psnr": "Peak signal-to-noise ratio after correction",
    "fpn": "Pattern left after correction, as a share of full scale",
    "spatial_snr": "Spatial signal-to-noise ratio after correction",
    "local_std": "Spread within 5×5 windows after correction",
    "scr": "Signal-to-clutter ratio of the target",
    "total_noise": "Total noise of a corrected frame",
    "temporal_noise": "Temporal noise of a corrected frame",
    "spatial_noise": "Spatial noise of a corrected frame",
    "correctability": "Spatial noise over temporal noise after correction",
    "netd": "Noise-equivalent temperature difference",
    "netd_without_drift": "Noise-equivalent temperature difference, without drift",
    "responsivity": "Counts for each kelvin of the source",
    "responsivity_spread": "Spread of responsivity among good pixels",
    "linear_range": "Span of counts with a linear response",
    "prnu": "Photo-response non-uniformity before correction",
    "dsnu": "Dark-signal non-uniformity before correction",
    "read_noise": "Read noise",
    "well_capacity": "Well capacity",
    "linearity_error": "Linearity error",
    "background_current": "Background current: dark current and the optics' glow",
    "temperature_error": "Largest error of a measured temperature",
    "indication_error": "Error of the camera's own temperatures",
    "stray_radiation": "Largest signal from stray radiation",
    "operability": "Share of pixels that are good",
    "bad_pixels": "Number of bad pixels",
    "bad_rows": "Number of bad rows",
    "bad_columns": "Number of bad columns",
    "clusters": "Number of clusters of bad pixels",
    "largest_cluster": "Bad pixels in the largest cluster",
    **{
        f"{reason.key}_pixels": f"Number of pixels marked {reason.key.replace('_', '-')}"
        for reason in Reason
    },
    **{f"noise_{term}": f"3D noise: {words}" for term, words in NOISE_WORDS.items()},
    **{
        f"corrected_noise_{term}": f"3D noise after correction: {words}"
        for term, words in NOISE_WORDS.items()
    },
}


_OF_THE_PATTERN = (
    "The usual causes are a camera that drifted, a spoilt capture, or references too far apart. "
    "First read the warnings, and run it again with the camera warm. If it fails alike, add a "
    "reference and use multi_point or polynomial."
)
_OF_NOISE = (
    "The usual causes are a short integration time, a detector that is not yet cold, pickup in "
    "the cables, or a noisy camera. First check the integration time and the cooler, and run it "
    "once more. If the figure repeats, the camera does not meet the limit."
)
_OF_RESPONSE = (
    "The usual causes are another integration time, gain or lens than the limit was set for, or a "
    "dirty window. First check those. If they are right, the camera does not meet the limit."
)
_OF_THE_READOUT = (
    "The usual causes are another gain or bias than the limit was set for, or a sweep that ends "
    "too soon. First check those, and look at the report's photon transfer curve."
)
_OF_PIXELS = (
    "The usual causes are the detector's own defects, dust, or a source that does not fill the "
    "view. First look at the report's map: a patch or a rim is the bench's, so clean or move it "
    "and run again. Scattered pixels and lines are the camera's, and will fail again."
)
_ADVICE = {
    **dict.fromkeys(LIMIT_WORDS, _OF_PIXELS),
    **{name: _OF_THE_PATTERN for name, figure in FIGURES.items() if isinstance(figure, OfCheck)},
    **dict.fromkeys(
        ["temporal_noise", "netd", "netd_without_drift", *(f"noise_{t}" for t in NOISE_TERMS)],
        _OF_NOISE,
    ),
    **dict.fromkeys(
        ["responsivity", "responsivity_spread", "linear_range", "prnu", "dsnu"], _OF_RESPONSE
    ),
    **dict.fromkeys(["noise_v", "noise_h", "noise_vh"], _OF_RESPONSE),
    **{f"corrected_noise_{t}": _OF_NOISE if "t" in t else _OF_THE_PATTERN for t in NOISE_TERMS},
    **dict.fromkeys(["read_noise", "well_capacity", "linearity_error"], _OF_THE_READOUT),
    "background_current": (
        "The usual causes are a detector that is not yet cold, or warm optics. First check the "
        "cooler, and run it again."
    ),
    "temperature_error": (
        "The usual causes are a camera or lens that warmed during the run, or a wrong emissivity, "
        "room temperature or band. First check those three, and run it again with the camera warm."
    ),
    "indication_error": (
        "The usual causes are a camera that is not set to an emissivity of 1 and no distance, one "
        "that is not yet warm, a spot beside the source, or a wrong emissivity of the source. "
        "First check those. If they are right, the camera needs adjustment."
    ),
    "stray_radiation": (
        "The usual causes are a shield that is warm, shiny or out of place. First check where it "
        "stands, and run it again."
    ),
}


def advice_for(limit: LimitResult, summary: Summary) -> str:
    """For a limit that failed: what it measures, the usual causes, and what to try first."""
    advice = _ADVICE[limit.name]
    times_s = {capture.id: capture.conditions.integration_time_s for capture in summary.captures}
    references = summary.tables[limit.table].references if limit.table in summary.tables else []
    fitted_s = {times_s.get(number) for number in references}
    if len(fitted_s) == 1 and limit.capture and times_s.get(limit.capture) not in {*fitted_s, None}:
        advice = (
            f"Its worst check, capture {limit.capture}, is at another integration time than the "
            "table was fitted at. Check it at its own, or use response_surface."
        )
    if limit.reason:
        advice = (
            "It failed for want of sound captures, which says nothing against the camera. First "
            "mend the cause that is given, and run it again."
        )
    return f"{LIMIT_WORDS[limit.name]}. {advice}"
