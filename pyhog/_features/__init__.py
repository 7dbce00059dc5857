"""How the caller's columns become the model's."""
