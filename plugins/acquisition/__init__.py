"""Sources of ECG, beats and numerics, and the detectors that turn them into validated intervals."""
