"""The parts of guaranteed bounds on the error."""
