"""Seeded families of simulated scenes, and their scores, for `benchmark_scenes.py`."""
