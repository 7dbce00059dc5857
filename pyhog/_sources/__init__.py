"""Rows in memory, mapped, streamed or on Dask, behind the one interface of source.py."""
