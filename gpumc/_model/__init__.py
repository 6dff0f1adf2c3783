"""The problem as users state it: validated, immutable, and free of files once built."""
