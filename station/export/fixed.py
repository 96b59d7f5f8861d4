"""A folder of headerless fixed-point planes, for an FPGA."""

from station.export.parcel import Files, Parcel


def render(parcel: Parcel) -> Files:
    """The words of a quantised parcel, as they would lie in memory."""
    ordered = parcel.noting(order="row by row from the top left, with no header or padding")
    return ordered.as_folder(".bin", lambda _, array: array.tobytes(order="C"))
