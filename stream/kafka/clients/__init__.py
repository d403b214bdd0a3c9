"""What the commands use to publish to a deployment and to read from it."""
