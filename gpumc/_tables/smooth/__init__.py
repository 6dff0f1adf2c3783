"""The plan and the tables of smooth dose. docs/smooth-dose.md describes the method."""
