"""ROS 1 and ROS 2 bags: their containers, topics, and messages of events and images."""
