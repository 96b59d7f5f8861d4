"""The blackbody's unevenness, as a group of calibration.h5."""

import numpy as np

from procedures.unevenness import Placement, Pose, Surface, Unevenness
from station.store import hdf


def write_source_map(group: hdf.Node, unevenness: Unevenness) -> None:
    """Each map as an image for people, and as the spline that the station reads."""
    hdf.write_attributes(group, {"temperatures_c": unevenness.temperatures_c})
    hdf.write_array(group, "response", unevenness.response, "counts/K")
    rows = [[n, *one.pose, one.slope, *one.weights] for n, one in unevenness.placements.items()]
    units = "capture, rows, columns, radians, slope, then a weight for each map"
    hdf.write_array(group, "placements", np.array(rows), units)
    for index, surface in enumerate(unevenness.surfaces):
        own = group.create_group(str(index))
        hdf.write_attributes(own, {"spacing": surface.spacing})
        hdf.write_array(own, "knots", surface.knots_k, "K")
        image = 1000 * surface.image(unevenness.response.shape, Pose())
        hdf.write_array(own, "image", image.astype(np.float32), "mK")


def read_source_map(group: hdf.Node) -> Unevenness:
    """Raises one of hdf.READ_ERRORS if it is damaged."""
    temperatures_c = hdf.read_attributes(group)["temperatures_c"]
    surfaces = [
        Surface(hdf.read_array(own, "knots"), hdf.read_attributes(own)["spacing"])
        for own in (group[str(index)] for index in range(len(temperatures_c)))
    ]
    placements = {
        int(number): Placement(Pose(rows, columns, turn_rad), tuple(weights), slope)
        for number, rows, columns, turn_rad, slope, *weights in hdf.read_array(group, "placements")
    }
    return Unevenness(temperatures_c, surfaces, hdf.read_array(group, "response"), placements)
