"""One series: its readings to raw intervals by local day, and those to curves."""
