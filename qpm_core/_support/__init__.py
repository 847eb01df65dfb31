"""Helpers that know nothing of pencils: rounding, checks, threads, files and tables."""
