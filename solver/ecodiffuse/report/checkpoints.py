"""The state of a run in time, stored so that any number of ranks can take it up."""

import json
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.errors import InputError
from ecodiffuse.report.files import replacing, write_json
from ecodiffuse.team import Team


class Checkpoints:
    """Each rank writes its own file. The manifest names a generation only once all of it is there."""

    def __init__(self, folder: Path, team: Team) -> None:
        self.folder, self.team, self.manifest = folder, team, folder / "latest.json"
        self.generation = 0

    def write(self, t: float, addresses: Floats, state: Floats) -> None:
        self.generation += 1
        with self.team.together(), replacing(self._part(self.team.rank)) as draft, draft.open("wb") as file:
            np.savez(file, addresses=addresses, state=state)
        with self.team.together():
            if self.team.rank == 0:
                write_json(self.manifest, {"t": t, "generation": self.generation, "ranks": self.team.size})
                for old in set(self.folder.glob("*.npz")) - set(map(self._part, range(self.team.size))):
                    old.unlink()

    def _part(self, rank: int) -> Path:
        return self.folder / f"{self.generation}-{rank}.npz"

    def read(self, addresses: Floats) -> tuple[float, Floats] | None:
        from scipy.spatial import KDTree

        if not self.team.gather(self.manifest.exists())[0]:
            return None
        with self.team.together():
            latest = json.loads(self.manifest.read_bytes())
            self.generation, nearest, state = (
                latest["generation"],
                np.full(len(addresses), np.inf),
                np.zeros((1, 1)),
            )
            near = 1e-11 * abs(addresses).max(initial=0) + TINY
            for rank in range(latest["ranks"]):
                with np.load(self._part(rank)) as part:
                    theirs, values = part["addresses"], part["state"]
                state = np.broadcast_to(state, (len(values), len(addresses))).copy()
                distance, index = KDTree(theirs).query(addresses, distance_upper_bound=near)
                better = distance < nearest
                state[:, better], nearest[better] = values[:, index[better]], distance[better]
            if np.isinf(nearest).any():
                raise InputError(f"{self.folder}: it belongs to another mesh. Start anew, without --resume.")
        return latest["t"], state
