"""Drivers for real instruments. None has met hardware: see docs/instruments.md."""
