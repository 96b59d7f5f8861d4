"""A folder of uncompressed TIFF images."""

import io

import numpy as np

from procedures.arrays import Array
from station.export.parcel import Files, Parcel


def render(parcel: Parcel) -> Files:
    """Coefficients are float32, as in `apply`: few image tools read float64."""
    for name, array in parcel.arrays.items():
        if array.dtype.kind == "f":
            parcel = parcel.holding(name, array.astype(np.float32))
    return parcel.as_folder(".tif", _encode)


def _encode(_: str, array: Array) -> bytes:
    import tifffile

    content = io.BytesIO()
    tifffile.imwrite(content, array, photometric="minisblack", metadata=None)
    return content.getvalue()
