"""A running monitor: live sources, a pipeline for each bed, the store, and a socket for displays."""
