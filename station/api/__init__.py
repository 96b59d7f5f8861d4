"""The functions of the Python API, which `station` exports."""

from station.api.runs import plan, resume, run

__all__ = ["plan", "resume", "run"]
