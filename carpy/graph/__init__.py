"""Neighbourhood graphs, and what the samplers precompute from them."""
