"""Fits the tampering model of `peers` to real meters, with simulated attacks on one side."""
