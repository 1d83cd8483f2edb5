"""The environment of a model process."""

from collections.abc import Mapping

# A model that uses MPI would take these to mean that it is a rank of hpcdfo's own job, and fail or hang.
# An mpirun in the model's command would spread over the nodes that SLURM's variables name.
_OF_THE_JOB = (
    *("PMI_", "PMIX_", "HYDI_", "HYDRA_", "MPIR_", "MPI_LOCAL", "MV2_COMM_WORLD", "I_MPI_HYDRA", "PALS_"),
    *("OMPI_", "OPAL_", "ORTE_", "PRTE_", "SLURM_", "SRUN_"),
)
# Settings of the user or the site, and what a nested srun needs to find its allocation.
_KEPT = (
    *("OMPI_ALLOW_RUN_AS_ROOT", "OPAL_PREFIX", "PMIX_INSTALL_PREFIX", "OMPI_MCA_btl", "OMPI_MCA_pml"),
    *("SLURM_JOB_ID", "SLURM_JOB_NAME", "SLURM_ARRAY_", "SLURM_SUBMIT_", "SLURM_TMPDIR", "SLURM_CONF"),
    *("SLURM_CLUSTER_NAME", "SLURM_MPI_TYPE"),
)
_FOR_NESTED_LAUNCHERS = {
    "SLURM_OVERLAP": "1",  # the allocation is already full, of workers
    # Each Open MPI launch would otherwise pin its ranks to the same first cores. Versions 4 and 5.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def outside_the_job(environment: Mapping[str, str]) -> dict[str, str]:
    """`environment` without what a launcher added to it."""
    return {
        name: value
        for name, value in environment.items()
        if not name.startswith(_OF_THE_JOB) or name.startswith(_KEPT)
    }


def for_model(environment: Mapping[str, str], threads: int | None) -> dict[str, str]:
    """Without `threads`, a model gets the thread count that the user exported, and otherwise 1."""
    result = outside_the_job(environment) | _FOR_NESTED_LAUNCHERS
    if "OMPI_COMM_WORLD_SIZE" in environment:
        # Whatever user the job's own Open MPI was allowed to run as, the model's may too.
        result |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if threads is None:
        return dict.fromkeys(_THREAD_COUNTS, environment.get("OMP_NUM_THREADS", "1")) | result
    return result | dict.fromkeys(_THREAD_COUNTS, str(threads))
