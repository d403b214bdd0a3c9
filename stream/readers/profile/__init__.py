"""Profiles: a source described once, in TOML. docs/profiles.md is the reference."""
