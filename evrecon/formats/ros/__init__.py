"""What ROS 1 and ROS 2 bags share: topics, messages, and the encodings of events and images."""
