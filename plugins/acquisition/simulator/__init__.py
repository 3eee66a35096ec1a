"""Simulated patients. `patient.SimulatedPatient` is the way in from Python."""
