"""Images and class maps in any format that GDAL reads."""
