# conda env create -f docker/environment.yml && conda activate rollcut && pip install --no-deps .
name: rollcut
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py>=4.1
  - c-compiler
  - python-gmsh>=4.13
  - h5py>=3.10
  - jinja2>=3.1
  - lazy_loader>=0.4
  - meshio>=5.3.5
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pint>=0.24.4
  - plotly>=6.0
  - pydantic>=2.9
  - rich>=13.7
  - scipy>=1.15
  - typer>=0.16
  - pip
  - pip:
      - pyuff>=2.4
