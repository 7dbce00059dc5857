"""pyhog beside other libraries."""
