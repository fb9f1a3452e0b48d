"""The statements of the theory, each held against a computation that does not use it."""

from ecodiffuse.errors import SolveError
from ecodiffuse.studies.findings import Curve, Trial
from ecodiffuse.studies.sweep import Sweep
from ecodiffuse.studies.theorems import communities, critical_sizes, dynamics, ends, invasions, signs
from ecodiffuse.studies.theorems.evidence import Check, Evidence, NotApplicable
from ecodiffuse.timing import stage

STATEMENTS: dict[str, Check] = {
    "attraction": dynamics.attraction,
    "upper bound": dynamics.upper_bound,
    "mixed limit": ends.mixed_limit,
    "correlation": ends.correlation,
    "covariance": ends.covariance,
    "Lou's identity": signs.lou_identity,
    "Lou's inequality": signs.lou_inequality,
    "bound of three": signs.bound_of_three,
    "slope at zero": ends.slope_at_zero,
    "layer at a jump": ends.layer_at_a_jump,
    "constant rate": signs.constant_rate,
    "balanced dispersal": signs.balanced_dispersal,
    "persistence": dynamics.persistence,
    "two patches": signs.two_patches,
    "conservation": dynamics.conservation,
    "critical size": critical_sizes.critical_size,
    "river": critical_sizes.river,
    "slower disperser": invasions.slower_disperser,
    "faster disperser": invasions.faster_disperser,
    "balanced resident": invasions.balanced_resident,
    "weak competition": invasions.weak_competition,
    "exclusion": communities.exclusion,
    "supplied resource": communities.supplied_resource,
}
"""Each check's docstring is its statement."""


@stage("theorems")
def try_theorems(sweep: Sweep, curve: Curve) -> tuple[Trial, ...]:
    evidence, trials = Evidence(sweep.problem, sweep.solver, sweep.estimator, curve), []
    for name in STATEMENTS:
        sweep.watcher.say(f"testing: {name}")
        trials.append(try_statement(name, evidence))
    return tuple(trials)


def try_statement(name: str, evidence: Evidence) -> Trial:
    check = STATEMENTS[name]
    statement = " ".join(str(check.__doc__).split())
    try:
        return Trial(name=name, statement=statement, **check(evidence)._asdict())
    except NotApplicable as reason:
        return Trial(name=name, statement=statement, outcome="not applicable", reason=str(reason))
    except SolveError as error:
        return Trial(
            name=name, statement=statement, outcome="undecided", reason=f"The test could not be made: {error}"
        )
