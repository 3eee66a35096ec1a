"""A station's SQLite store: one writer, which is the station, and any number of readers."""
