"""Pages and tables to keep, print or mail: of a recording, and of a station's day."""
