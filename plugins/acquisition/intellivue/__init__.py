"""Philips IntelliVue Data Export. All but `source` and `emulator` serves the serial port too."""
