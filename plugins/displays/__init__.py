"""Screens, reports and exports."""
