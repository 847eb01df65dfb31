"""The `qpm` command. docs/batch.md describes it."""
