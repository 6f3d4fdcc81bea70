"""Optimisers and the objectives that they climb. Private to screenkit."""
