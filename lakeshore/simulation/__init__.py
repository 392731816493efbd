"""Simulated surveys, images and field data whose truth is known, for the demo, tests and benchmarks."""
