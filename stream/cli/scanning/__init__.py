"""Runs the pipeline over files, for `scan` and `meter`."""
