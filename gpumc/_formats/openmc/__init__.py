"""Reads a multigroup model of OpenMC into the tables of a problem file."""
