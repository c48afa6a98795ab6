"""The adaptive loop, load steps, the summary and checkpoints."""
