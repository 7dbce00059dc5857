"""The paper's algorithm with every knob in the caller's hands: `solve` and `find_root`."""
