"""The adaptive loop, load steps, and the folder with its summary and checkpoints."""
