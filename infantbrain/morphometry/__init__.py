"""What is measured in a segmented brain: volumes, parcels and the thickness of the cortex."""
