"""Images and class maps in any CRS and resolution, read by window onto one grid."""
