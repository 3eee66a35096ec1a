"""Numbers that every part must agree on. This imports nothing, so a command's module may use it."""

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S

PATIENT_LIMITS = {"weight_g": (200, 500_000), "age_years": (0, 130), "iss": (0, 75)}
"""The lowest and highest that a user may enter for each of these facts of a `Patient`."""
