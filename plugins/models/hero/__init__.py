"""The hourly HeRO-style score, its coefficient files, and their derivation."""
