"""Seeded families of simulated scenes, for `simulate_scenes.py`."""
