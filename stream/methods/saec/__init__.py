"""SAEC: a pattern for each weekday once the season is taken out."""
