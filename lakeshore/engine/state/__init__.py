"""What an output folder remembers between runs, so that a rerun repeats no work and loses none."""
