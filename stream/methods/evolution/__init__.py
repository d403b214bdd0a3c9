"""Evolution outliers by functional depth, with the functional boxplot and the outliergram."""
