"""Numba kernels: arrays in, arrays out. Private to screenkit."""
