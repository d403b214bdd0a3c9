"""`balance`: a feeder meter against the sum of the meters behind it."""
