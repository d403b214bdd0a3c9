"""Detectors that users name in the settings."""
