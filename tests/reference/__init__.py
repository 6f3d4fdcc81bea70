"""Slow versions of every statistic, written from the formulas. Nothing here imports screenkit."""
