"""Helpers that know nothing of pencils: intervals, inertia, checks, files and tables."""
