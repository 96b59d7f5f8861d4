"""Compiled loops over frames, and the threads that run them.

`moments` and `correction` import numba, so import them where they are first needed.
"""
