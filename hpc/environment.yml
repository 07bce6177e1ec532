# conda env create -f hpc/environment.yml
# conda activate wgf_fenics
# pip install --no-deps .
name: wgf_fenics
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - mpi4py>=4
  - c-compiler # for the package's kernels, and users' own DOLFINx forms
  - h5py>=3.11
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - numpy>=2
  - pillow>=10
  - pip
  - pydantic>=2.7
  - python-gmsh>=4.13
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
