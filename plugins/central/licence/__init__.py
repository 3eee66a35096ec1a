"""For sites that run under a time-limited licence. No shipped profile uses it."""
