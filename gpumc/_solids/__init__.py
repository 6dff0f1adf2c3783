"""Exact solids as numbers: placed shapes, the tree that finds them, and their volumes."""
