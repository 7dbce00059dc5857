"""What the machine has, what this process may use of it, and where workers go."""
