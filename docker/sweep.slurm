#!/bin/bash
# A sweep that outlasts the time limit: sbatch docker/sweep.slurm CASE DIR [OPTION...]
# Activate the environment first; sbatch passes it on.
#SBATCH --job-name=ecodiffuse
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
usage="usage: sbatch sweep.slurm CASE DIR [OPTION...]"
case_file=${1:?$usage}
results=${2:?$usage}
shift 2

# For a container: ECODIFFUSE="apptainer run ecodiffuse.sif" sbatch ...
read -ra ecodiffuse <<<"${ECODIFFUSE:-ecodiffuse}"

plugins=("" pmi2 pmix) # "" is the cluster's default

# MPICH 5 names its shared memory after the job and the step, and leaves it behind when it is killed. A requeued
# job numbers its steps from 0 again, and would crash on that memory. So use up the numbers of earlier starts.
steps_per_start=$((${#plugins[@]} + 1))
for ((step = 0; step < steps_per_start * ${SLURM_RESTART_COUNT:-0}; step++)); do
    srun --nodes=1 --ntasks=1 --mpi=none true
done

# Otherwise the ranks that outlive a dead one would wait for it until the time limit.
srun=(srun --kill-on-bad-exit=1)

# Prints the first of srun's MPI plugins with which the ranks can share a tiny mesh, or nothing for the default.
working_plugin() (
    beside_results=$(dirname "$results") # every node can read it
    mkdir -p "$beside_results" && probe=$(mktemp "$beside_results/.probe-XXXXXX.toml") || exit
    trap 'rm -f "$probe"' EXIT
    cat >"$probe" <<END
habitat = { shape = "interval", cells = $((16 * SLURM_NTASKS)) }
growth = { law = "logistic", K = 1, r = 1 }
dispersal = { D = 1 }
END
    for plugin in "${plugins[@]}"; do
        if timeout 300 "${srun[@]}" ${plugin:+"--mpi=$plugin"} "${ecodiffuse[@]}" inspect "$probe" &>/dev/null; then
            echo "$plugin"
            exit
        fi
    done
)

if [[ -z ${SLURM_MPI_TYPE:-} ]] && ((SLURM_NTASKS > 1)) && plugin=$(working_plugin) && [[ $plugin ]]; then
    echo "Using srun --mpi=$plugin. To skip the search for it, set SLURM_MPI_TYPE=$plugin."
    srun+=("--mpi=$plugin")
fi

requeue() {
    # scancel sends SIGTERM too, but a cancelled job is no longer RUNNING, and must stay cancelled.
    if [[ $(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T) == RUNNING ]]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
    kill "$sweep" 2>/dev/null
    wait "$sweep"
    exit 143
}

# In the background, because bash runs a trap only between foreground commands.
"${srun[@]}" "${ecodiffuse[@]}" sweep "$case_file" -o "$results" --resume "$@" &
sweep=$!
trap requeue TERM
wait "$sweep"
