"""Each detector applies a method to a group's recent days, and returns findings."""
