"""Turns a problem into the flat tables that backends read."""
