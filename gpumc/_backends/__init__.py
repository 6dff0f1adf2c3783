"""The backends. Each knows tables and a range of histories, and nothing of the model."""
