"""The state of a run in time, stored so that any number of ranks can take it up."""

import json
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError
from ecodiffuse.results.files import replacing, write_json


class Checkpoints:
    """Each rank writes its own file, and the manifest names a checkpoint only once all of them are complete.

    An address is a point that identifies an unknown, however the mesh is divided among the ranks.
    """

    def __init__(self, folder: Path, comm: Communicator) -> None:
        self.folder, self.comm, self.manifest = folder, comm, folder / "latest.json"
        self.generation = 0

    def write(self, t: float, addresses: Floats, state: Floats) -> None:
        self.generation += 1
        with (
            self.comm.shared_errors(),
            replacing(self._file(self.comm.rank)) as draft,
            draft.open("wb") as file,
        ):
            np.savez(file, addresses=addresses, state=state)
        with self.comm.shared_errors():
            if self.comm.rank == 0:
                write_json(self.manifest, {"t": t, "generation": self.generation, "ranks": self.comm.size})
                for old in set(self.folder.glob("*.npz")) - set(map(self._file, range(self.comm.size))):
                    old.unlink()

    def _file(self, rank: int) -> Path:
        return self.folder / f"{self.generation}-{rank}.npz"

    def read(self, addresses: Floats) -> tuple[float, Floats] | None:
        """The time of the latest checkpoint and its state at these addresses, or None if there is none."""
        from scipy.spatial import KDTree

        if not self.comm.allgather(self.manifest.exists())[0]:
            return None
        with self.comm.shared_errors():
            latest = json.loads(self.manifest.read_bytes())
            self.generation = latest["generation"]
            nearest, state = np.full(len(addresses), np.inf), np.zeros((1, 1))
            near = 1e-11 * abs(addresses).max(initial=0) + TINY
            for rank in range(latest["ranks"]):
                with np.load(self._file(rank)) as part:
                    theirs, values = part["addresses"], part["state"]
                state = np.broadcast_to(state, (len(values), len(addresses))).copy()
                distance, index = KDTree(theirs).query(addresses, distance_upper_bound=near)
                better = distance < nearest
                state[:, better], nearest[better] = values[:, index[better]], distance[better]
            if np.isinf(nearest).any():
                raise InputError(f"{self.folder}: it belongs to another mesh. Start anew, without --resume.")
        return latest["t"], state
