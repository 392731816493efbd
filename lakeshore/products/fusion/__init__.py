"""The multi-layer fusion MRF of Shadaydeh, Zlinszky, Manno-Kovács and Szirányi (2017)."""
