"""The key-value store of a stage, and how records are versioned in it."""
