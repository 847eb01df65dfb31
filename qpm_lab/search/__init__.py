"""`locate`: which trial space to try next. Nothing here is trusted: a poor choice costs width."""
