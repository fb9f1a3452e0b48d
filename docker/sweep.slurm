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
srun "${ecodiffuse[@]}" sweep "$case_file" -o "$results" --resume "$@" &
sweep=$!
trap requeue TERM
wait "$sweep"
