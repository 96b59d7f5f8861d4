"""Telling the source's unevenness from the camera's, by views of it in several positions."""
