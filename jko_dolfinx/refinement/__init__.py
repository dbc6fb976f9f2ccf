"""`solve`: runs on ever finer meshes, until a second run confirms the answer."""
