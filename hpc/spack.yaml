# spack env create wgf_fenics hpc/spack.yaml
# spack env activate wgf_fenics
# spack install
# pip install meshio && pip install --no-deps .
#
# meshio comes from pip, because Spack's predates NumPy 2. Declare your site's MPI as an external
# package first, so that everything here links to it.
spack:
  specs:
    - python@3.12:3.14
    - py-fenics-dolfinx@0.11 +petsc4py
    - petsc +mumps +double ~complex ~int64
    - gmsh@4.13:4 +opencascade ~fltk ~med
    - py-h5py
    - py-matplotlib
    - py-mpi4py@4
    - py-numpy@2
    - py-pillow
    - py-pip
    - py-pydantic@2
    - py-scipy
    - py-threadpoolctl
    - py-tqdm
  concretizer:
    unify: true
  view: true
