"""Reads the stages without changing them: a meter, a group, the open cases, the counts by state."""
