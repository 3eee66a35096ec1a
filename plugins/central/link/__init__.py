"""The link between bedside stations and their central server."""
