"""Outliers in a time series of curves, by robust functional principal components."""
