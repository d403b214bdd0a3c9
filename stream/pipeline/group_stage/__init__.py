"""Collects the days of a group's meters, and runs the detectors when a day is over."""
