"""Files of frames, read and written in batches so that their length does not matter."""

from station.frames.checks import FrameChecks
from station.frames.finding import open_recording, read_frames
from station.frames.raw import RawLayout
from station.frames.recording import Recording, open_frames
from station.frames.writing import check_frames_suffix, is_picture, write_frames

__all__ = [
    "FrameChecks",
    "RawLayout",
    "Recording",
    "check_frames_suffix",
    "is_picture",
    "open_frames",
    "open_recording",
    "read_frames",
    "write_frames",
]
