# From the top of the checkout:
#   conda env create -f docker/environment.yml && conda activate ecodiffuse && pip install --no-deps .
name: ecodiffuse
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.12
  - pip
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - numpy>=2
  - scipy>=1.15
  - meshio>=5.3.5
  - h5py>=3.11
  - netcdf4>=1.7.2
  - pyvista>=0.47
  - vtk>=9.4.2
  - matplotlib-base>=3.10.7
  - pydantic>=2.8
  - typer>=0.26
  - rich>=13.8
  - jinja2>=3.1
  - threadpoolctl>=3.5
  - pillow>=10
  - chardet>=7.2
  - pandas>=2.2.2
  - python-calamine>=0.3
  # The gis extra.
  - python-gmsh>=4.13
  - rasterio>=1.4.4
  - pyogrio>=0.10
  - shapely>=2.2
  - pyproj>=3.7
