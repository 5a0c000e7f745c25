"""Arrays to stage problems: a small builder, and one module for each kind of equipment."""
