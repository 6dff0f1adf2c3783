"""Electrons and positrons."""
