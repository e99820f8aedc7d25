"""What any format's events may need: clocks repaired, stray events dropped, the sensor's size."""
