"""A folder of headerless fixed-point planes, for an FPGA."""

from station.export.contents import ORDER, Contents, Files


def render(contents: Contents) -> Files:
    """Write each quantised array as its words would lie in memory."""
    ordered = contents.noting(order=f"{ORDER}, with no header or padding")
    return ordered.as_folder(".bin", lambda _, array: array.tobytes(order="C"))
