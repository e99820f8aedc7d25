"""Video to events."""
