"""Detectors feed a method from a group's window and return findings."""
