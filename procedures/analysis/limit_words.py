"""What each limit measures, in words for a reader who does not know the recipe's keys."""

from procedures.reasons import Reason
from procedures.summary import NOISE_TERMS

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
    "temperature_error": "Largest error of a measured temperature",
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
}
