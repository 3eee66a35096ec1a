"""HL7 version 2 over MLLP: vital signs, and admissions, transfers and discharges."""
