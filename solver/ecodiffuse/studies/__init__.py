"""What can be asked of a discrete habitat. Studies see a Space, never a mesh, and return plain data."""
