"""Reads a head-end's own topics through profiles, and passes their content on to the readings topic."""
