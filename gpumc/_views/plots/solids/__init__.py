"""Pictures of exact solids: their sections, the borders that show, and where to look."""
