"""Hardware cache counters: which events, whether they work here, and what they add up to."""
