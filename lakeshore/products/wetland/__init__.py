"""Reed wetland classes, after Zlinszky, Mücke, Lehner, Briese and Pfeifer (2012)."""
