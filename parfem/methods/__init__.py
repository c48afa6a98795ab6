"""The problem, and the methods that solve it on one mesh."""
