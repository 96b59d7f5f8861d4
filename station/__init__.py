"""An infrared camera calibration station."""
