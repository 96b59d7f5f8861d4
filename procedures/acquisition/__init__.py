"""Driving the bench through a plan."""
