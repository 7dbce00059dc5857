"""Three or more classes: Newton's method by conjugate gradients."""
