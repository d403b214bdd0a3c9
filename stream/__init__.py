"""Finds tampered, broken and drifting smart meters in a stream of interval readings."""
