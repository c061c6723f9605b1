"""The words of the field. Slicer imports this package, so it uses the standard library alone."""
