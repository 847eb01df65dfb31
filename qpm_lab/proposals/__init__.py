"""Approximate eigenvectors for the certificates to test. Nothing here is trusted."""
