"""`partial_fit`: one pass over rows that are each seen once."""
