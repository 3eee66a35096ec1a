"""The streaming QRS detector."""
