"""Reading pencils from files. docs/files.md lists the formats."""
