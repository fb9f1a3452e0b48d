"""Linear algebra on meshes: PETSc's KSP, PC and TS, and SLEPc's EPS. PETSC_OPTIONS reaches the last three."""
