"""ROS 1 and ROS 2 bags: their containers, topics, and messages of events and images.

These are read without `rosbags` (0.11) for two reasons. It makes a Python object of each event: a
ROS 1 bag of 500,000 events in dvs_msgs took it 1.4 s of CPU time, and this package 0.01 s. And it
refuses a bag that has lost its index, as one does when recording is interrupted: of two ROS 1 bags
and an MCAP file cut to nine tenths it opened none, where this package gives 90% of the events.
"""
