"""Feature extractors: numbers computed from one window of beats or numerics."""
