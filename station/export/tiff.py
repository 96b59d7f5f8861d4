"""A folder of uncompressed TIFF images."""

import io

import numpy as np

from procedures.arrays import Array
from station.export.contents import Contents, Files


def render(contents: Contents) -> Files:
    """Coefficients are float32, as in `apply`: few image tools read float64."""
    for name, array in contents.arrays.items():
        if array.dtype.kind == "f":
            image = np.atleast_2d(array).astype(np.float32)
            contents = contents.converted(name, image)
    return contents.as_folder(".tif", _encode)


def _encode(_: str, array: Array) -> bytes:
    import tifffile

    content = io.BytesIO()
    tifffile.imwrite(content, array, photometric="minisblack", metadata=None)
    return content.getvalue()
