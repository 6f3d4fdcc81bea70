"""Fits after screening. Private: users reach them through the `fit_` functions."""
