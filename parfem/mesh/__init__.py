"""The distributed forest of cells, and the operations that adapt it."""
