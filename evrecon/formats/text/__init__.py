"""Text with a line for each event: telling its layout, parsing it and writing it."""
