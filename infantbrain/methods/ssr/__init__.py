"""Longitudinal registration to a model of white matter's changing intensity (Csapo 2012)."""
