"""How `read` gets from a file to arrays. docs/files.md says what it accepts."""
