"""Projections: the twins of kernels/imaging."""
