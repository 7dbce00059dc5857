"""The loop, the methods that propose points, and the certificate that stops them."""
