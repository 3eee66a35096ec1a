"""The whole unit: the link from stations to a server, its web views, and what it sends to the hospital."""
