"""Typed columns into numbers, in one way for files and frames.

An encoder is learned in two passes, whose results add up over any pieces of the rows: the `tally`
settles what each column is, and `gaps` finds the means. `values` then reads rows by it.
"""
