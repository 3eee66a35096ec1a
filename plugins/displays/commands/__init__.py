"""Text commands for a station, for scripts and for logins with no screen."""
