"""Finite elements, and the only package that imports DOLFINx. Begin with the weak form in `forms.py`."""

from mpi4py import MPI  # noqa: F401  (MPI must start before DOLFINx loads)
