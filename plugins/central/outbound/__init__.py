"""Hourly scores sent to the hospital's systems, as FHIR Observations and as HL7 results."""
