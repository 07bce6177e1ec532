# Each target installs what it lacks. ARGS goes to the program: make demo ARGS="--h 0.1"
RANKS ?= 8
JOBS ?= 2
WITH := bash scripts/with-environment.sh
TEST = env OPENBLAS_NUM_THREADS=1 $(WITH) --extra test python -m pytest -n $(JOBS) --dist loadfile

.PHONY: help demo test lint docs paper bench docker debian slurm install-check

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile

demo: ## Run the two-phase hourglass on RANKS=8 ranks
	@$(WITH) --hint mpirun -n $(RANKS) python demos/two_phase_hourglass.py $(ARGS)

test: ## Run the tests in JOBS=2 processes
	@$(TEST) $(ARGS)

lint: ## Check style, types and the floors' imports
	@$(WITH) --extra test sh -c 'for check; do $$check || failed=1; done; exit $${failed:-0}' lint \
		'ruff check' 'ruff format --check' mypy 'lint-imports --no-cache --no-logo'

docs: ## Build the manual into build/docs; open index.html there
	@$(WITH) --extra docs python -m mkdocs build $(ARGS)

paper: ## Reproduce the paper's tables and figures; MESHES=folder names its meshes
	@$(WITH) python -m benchmarks.validation.paper $(if $(MESHES),--meshes "$(MESHES)") $(ARGS)

bench: ## Measure speed, memory, scaling and robustness, and compare with other programs
	@$(WITH) --extra bench python -m benchmarks.run $(ARGS)

docker: ## Build the image and run the hourglass in it; ENGINE=docker or buildah
	@RANKS=$(RANKS) bash scripts/docker.sh $(ARGS)

debian: ## Run a coarse hourglass and the tests on Debian 13's DOLFINx 0.9, PETSc 3.22 and Open MPI
	@bash scripts/debian.sh make demo RANKS=2 ARGS="--h 0.1 --t-end 16 --dt 1"
	@bash scripts/debian.sh $(TEST) $(ARGS)

slurm: ## Run hpc/job.sbatch through one requeue on a private one-node Slurm
	@$(WITH) bash scripts/one-node-slurm.sh bash "$(CURDIR)/scripts/requeue-check.sh"

install-check: ## Install from a wheel and from git into new environments, and run both
	@bash scripts/install-check.sh
