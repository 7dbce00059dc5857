"""How far a point is from the optimum. A method proposes points; this alone judges them."""
