"""Sampling theory for one signal."""
