"""The Jacobian D A + B + c of the discrete equation, for any number of species."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Mask, each
from ecodiffuse.discrete.protocols import Discretisation, Operator


class Term(NamedTuple):
    """A linear term of the equation, such as D A. It takes `factors[i] * operator(v[i])` from species i."""

    factors: Floats
    """As (species, members)."""
    operator: Operator


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The linear terms plus the reaction Jacobian. It acts on states, which have a row for each species."""

    space: Discretisation
    terms: tuple[Term, ...]
    reaction: Floats
    """c[i, j] at the quadrature points."""

    @property
    def species(self) -> int:
        return len(self.reaction)

    @property
    def symmetric(self) -> bool:
        return self.species == 1 and all(term.operator.symmetric for term in self.terms)

    @property
    def moves(self) -> Mask:
        """The species on which some linear term acts."""
        return np.any([factors.any(axis=1) for factors, _ in self.terms], axis=0)

    @cached_property
    def couplings(self) -> list[list[Operator]]:
        """Multiplication by each c[i, j]."""
        return [[self.space.multiplication(c) for c in row] for row in self.reaction]

    @cached_property
    def linear_diagonal(self) -> Floats:
        """The linear terms' part of the diagonal, as (species, unknowns)."""
        per_unknown = self.space.components.per_unknown
        first, *others = (
            np.array([per_unknown(own) * operator.diagonal for own in factors])
            for factors, operator in self.terms
        )
        return sum(others, first)

    @property
    def reaction_diagonal(self) -> Floats:
        return np.array([row[i].diagonal for i, row in enumerate(self.couplings)])

    @property
    def diagonal(self) -> Floats:
        return self.linear_diagonal + self.reaction_diagonal

    def with_reaction(self, c: Floats) -> "Jacobian":
        return replace(self, reaction=c)

    def block(self, i: int, c: Floats) -> "Jacobian":
        """That of species i on its own, with this reaction Jacobian at the quadrature points."""
        own = [Term(factors[i : i + 1], operator) for factors, operator in self.terms]
        return Jacobian(
            self.space, tuple([term for term in own if term.factors.any()] or own[:1]), c[None, None]
        )

    def transpose(self) -> "Jacobian":
        terms = tuple(Term(factors, operator.transpose()) for factors, operator in self.terms)
        return Jacobian(self.space, terms, self.reaction.swapaxes(0, 1))

    def apply(self, state: Floats) -> Floats:
        numbering, per_unknown = self.space.numbering, self.space.components.per_unknown
        local, rows = each(numbering.scatter_forward, state), []
        for i, couplings in enumerate(self.couplings):
            first, *others = (coupling.apply_local(v) for coupling, v in zip(couplings, local, strict=True))
            row = sum(others, first)
            for factors, operator in self.terms:
                if factors[i].any():
                    row += per_unknown(factors[i]) * operator.apply_local(local[i])
            rows.append(row)
        return each(numbering.scatter_reverse, rows)

    def matrix(self) -> sparse.csc_array:
        """This rank's share, on the local unknowns of one species after another."""
        blocks = [[coupling.matrix() for coupling in row] for row in self.couplings]
        for factors, operator in self.terms:
            for i, own in enumerate(factors):
                by_row = np.reshape(self.space.components.per_unknown(own), (-1, 1))
                scaled = operator.matrix() * (by_row if len(own) > 1 else own[0])
                blocks[i][i] = blocks[i][i] + scaled
        return sparse.block_array(blocks, format="csc")

    def removal(self, state: Floats) -> Floats:
        """The sums of `apply(state)` over the components, without the rounding of the linear terms."""
        components = self.space.components
        sums = each(components.sum, np.einsum("ijn,jn->in", self.column_sums, state))
        for factors, operator in self.terms:
            sums += factors[:, components.members.labels] * each(operator.removal, state)
        return sums

    @cached_property
    def column_sums(self) -> Floats:
        """∫ c[i, j] φ for each shape function φ, with the sum of all those of the unknowns as the weight."""
        space, c = self.space, self.reaction
        if not all(
            operator.conserves for _, operator in self.terms
        ):  # beside a hostile edge they add up to less than 1
            c = c * space.at_points(np.ones(space.numbering.owned))
        return each(lambda row: each(space.load, row), c)

    @cached_property
    def image_of_one(self) -> Floats:
        """For one species: the Jacobian times the constant 1, without the rounding of D A."""
        return self.image_of_levels(np.ones((1, 1)))[0]

    def image_of_levels(self, levels: Floats) -> Floats:
        """The same for a state that is level on each component, given at the unknowns."""
        image, per_unknown = (self.column_sums * levels).sum(axis=1), self.space.components.per_unknown
        for factors, operator in self.terms:
            if not (operator.conserves and operator.symmetric):
                for row, own, level in zip(image, factors, levels, strict=True):
                    row += per_unknown(own) * operator.apply(level * np.ones(len(row)))
        return image
