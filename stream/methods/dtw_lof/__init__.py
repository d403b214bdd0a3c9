"""Dynamic time warping with the local outlier factor or least-squares anomaly detection."""
