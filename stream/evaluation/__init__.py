"""Measures detection by tampering with real readings."""
