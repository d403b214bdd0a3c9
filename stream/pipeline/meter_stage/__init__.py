"""Turns each meter's readings into local days on one grid of slots."""
