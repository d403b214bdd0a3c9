"""When each value of a table was measured."""
