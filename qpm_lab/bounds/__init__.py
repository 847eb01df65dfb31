"""From a pencil to proved intervals, and the checks before them. See docs/guarantee.md."""
