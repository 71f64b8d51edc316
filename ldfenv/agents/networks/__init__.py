"""Trained policies and their files. They run on NumPy arrays, with no torch."""
