"""What was learnt from a pass over a large recording, kept for the next command."""
