"""Each proposes points, behind the protocol of method.py, and knows of no other."""
