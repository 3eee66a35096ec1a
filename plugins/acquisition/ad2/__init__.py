"""A two-channel acquisition box on the network: both ends of an open protocol."""
