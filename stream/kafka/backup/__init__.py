"""Saves a deployment to a file, and builds one from such a file, also with another window or division."""
