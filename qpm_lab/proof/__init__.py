"""`prove`: enclosures in ball arithmetic, with no estimate. Everything here must be right."""
