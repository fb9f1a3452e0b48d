"""How far a computed excess can be from the exact one, and refinement by that."""
