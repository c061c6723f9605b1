"""Deformation-based morphometry of a cohort (Aljabar 2008)."""
