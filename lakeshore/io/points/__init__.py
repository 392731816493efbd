"""LAS and LAZ files: their headers, the two readers, and the cleaning of their points."""
