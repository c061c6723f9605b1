"""The simulator, the peers and the scorer. They share no code with the product.

They find the open images through INFANTBRAIN_DATA, which `python -m benchmarks` sets.
"""
