"""FD-LOCI: the local correlation integral for curves."""
