"""Assesses maps against field data, compares two maps, and tests how well layers separate classes."""
