"""Choosing a recipe for captures that came without one."""
