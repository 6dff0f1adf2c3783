"""Triangle meshes from CAD: their files, and the checks that make them closed surfaces."""
