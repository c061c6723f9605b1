"""The tissues' codes, which are those of BIDS. Slicer imports this module: standard library only."""

GM, WM, CSF = 1, 2, 3
TISSUES = {"GM": GM, "WM": WM, "CSF": CSF}
