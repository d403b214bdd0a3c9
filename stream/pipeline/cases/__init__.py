"""Gathers findings into cases, and reports each change of a case as an alert."""
