"""The unit's web pages and JSON API."""
