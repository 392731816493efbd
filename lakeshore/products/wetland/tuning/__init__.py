"""Fits rule sets to field plots, and shows how well each layer separates their classes."""
