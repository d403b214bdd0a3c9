"""Checks and statistics that several methods use."""
