"""The discrete problem M u' = -D A (u/preference) + M u F(u), on a mesh or on a graph."""
