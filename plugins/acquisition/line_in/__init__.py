"""A monitor's analog ECG output, read through a sound card."""
