"""LAS and LAZ files: headers, readers, units, pulses and strips."""
