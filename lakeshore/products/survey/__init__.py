"""Layers that describe the survey itself. Every run has them."""
