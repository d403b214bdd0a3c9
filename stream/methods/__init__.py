"""The mathematics: arrays in, results out. Knows nothing of meters."""
