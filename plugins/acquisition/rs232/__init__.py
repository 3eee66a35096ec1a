"""Monitors on a serial port: Philips IntelliVue (MIB) and GE (S/5 Computer Interface)."""
