"""Files to a validated, immutable `Case`. The only package that knows the file format."""
