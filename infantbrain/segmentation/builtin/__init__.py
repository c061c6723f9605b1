"""Segmentation with nothing but the scan: two small networks, and an atlas that tells them where things are.

All of it happens in the atlas's *frame*: LPS millimetres in which the brain is upright, has the
size of a one-year-old's, and has its midline at x = 0.
"""
