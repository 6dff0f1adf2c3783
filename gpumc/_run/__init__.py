"""Batches, stopping, checkpoints and MPI: everything above the backends, written once."""
