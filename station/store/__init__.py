"""Sessions and calibrations on disk. The formats are described in docs/formats.md."""
