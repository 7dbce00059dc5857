"""The only package that talks to libpyhog."""
