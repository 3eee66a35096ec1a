"""Readers of recordings: WFDB, EDF, WAV and tables."""
