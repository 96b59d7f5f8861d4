"""Files of frames, read and written in batches so that their length does not matter."""

from station.frames.checks import FrameChecks
from station.frames.raw import RawLayout
from station.frames.recording import Recording, open_frames
from station.frames.writing import check_frames_suffix, write_frames

__all__ = [
    "FrameChecks",
    "RawLayout",
    "Recording",
    "check_frames_suffix",
    "open_frames",
    "write_frames",
]
