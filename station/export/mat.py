"""One level 5 MAT-file, which MATLAB, Octave and SciPy read."""

import io
import json

from station.export.parcel import Parcel


def render(parcel: Parcel, _stem: str) -> bytes:
    """A variable for each array; `formula`; and `layout`, as text for jsondecode."""
    from scipy.io import savemat

    content = io.BytesIO()
    texts = {"formula": parcel.layout["formula"], "layout": json.dumps(parcel.layout)}
    savemat(content, {**parcel.arrays, **texts}, do_compression=True)
    return content.getvalue()
