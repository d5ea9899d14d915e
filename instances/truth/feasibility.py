"""Whether a leader is feasible: some optimal response of the follower must keep the risk within alpha."""

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import FEASIBILITY
from bilevel_bench.instances.truth.follower import Face, Follower, row_units
from bilevel_bench.instances.truth.lp import LinearProgram
from bilevel_bench.instances.truth.worst_case import AmbiguitySet

_MAX_K_FOR_SQUARE = 1000
_ROUNDOFF_IN_Y = 1e-12


class Feasibility:
    """Works on a leader's `spare`: c - ax for the scenarios, followed by h - Fx for the follower's rows."""

    def __init__(self, problem: Problem) -> None:
        data = self._instance = problem.instance
        self.follower = Follower(data)
        self.ambiguity = AmbiguitySet(data.q, problem.model.gamma)
        self.weights = np.vstack([data.a, data.F])
        self.capacity = np.concatenate([data.c, data.h])
        # Relative to the capacity at most: a huge weight that forbids one item must not loosen the row.
        sizes = np.minimum(np.concatenate([row_units(data.a, data.b), row_units(data.F, data.G)]), self.capacity)
        self.response_weights = np.vstack([data.b, data.G]).max(axis=1, initial=0)
        self.allowance = FEASIBILITY * sizes
        self.allowance[: data.K] += _ROUNDOFF_IN_Y * self.response_weights[: data.K]
        self._face_lp: LinearProgram | None = None
        fatal_alone = data.q > data.alpha + FEASIBILITY
        if data.K <= _MAX_K_FOR_SQUARE:
            fatal_alone = ~self.tolerable(np.eye(data.K, dtype=bool))
        self.hard_capacity = np.where(
            np.concatenate([fatal_alone, np.ones(data.m2, dtype=bool)]), self.capacity + self.allowance, np.inf
        )
        """A leader whose load exceeds this in any row is infeasible whatever the follower does."""

    def tolerable(self, violated: Mask) -> Mask:
        return self.ambiguity.event_risk(violated) <= self._instance.alpha + FEASIBILITY

    def possible(self, spare: Array) -> Mask:
        """False for leaders that fail even with y = 0, which is kindest to every row."""
        over, K = spare < -self.allowance, self._instance.K
        nominal_risk = over[:, :K] @ self._instance.q
        return np.asarray(~over[:, K:].any(axis=1) & (nominal_risk <= self._instance.alpha + FEASIBILITY))

    def first_feasible(self, spare: Array) -> tuple[int, Array] | None:
        """The first feasible leader among `possible` ones, with a response that makes it so."""
        data = self._instance
        rooms = self.follower.room(spare[:, data.K :])
        headroom = spare[:, : data.K] + self.allowance[: data.K]
        vertices, faces = self.follower.respond(rooms)
        excess = vertices @ data.b.T - headroom
        lost = excess > 0
        if tied := [row for row, face in enumerate(faces) if face]:
            lost[tied] = excess[tied] > [face.relief for face in faces if face]
        for row in np.flatnonzero(self.tolerable(lost)):
            response: Array | None = vertices[row]
            if (face := faces[row]) and not self.tolerable(excess[row, None] > 0)[0]:
                response = self._search_face(face, rooms[row], headroom[row], lost[row])
            if response is not None:
                return int(row), np.clip(response, 0, 1) + 0.0
        return None

    def response(self, x: Array) -> Array | None:
        """An optimal response under which x is feasible, or None."""
        spare = (self.capacity - self.weights @ x)[None]
        found = self.first_feasible(spare) if self.possible(spare)[0] else None
        return None if found is None else found[1]

    def _search_face(self, face: Face, room: Array, headroom: Array, lost: Mask) -> Array | None:
        """Branch on the scenarios that a tied response violates: keep one, or give it up."""
        data, units = self._instance, row_units(self._instance.b)
        if self._face_lp is None:
            self._face_lp = LinearProgram(np.vstack([self.follower.G, data.b / units[:, None]]))
        self._face_lp.set_bounds(face.lower, face.upper)
        floor = np.concatenate([np.where(face.tight, room, -np.inf), np.full(data.K, -np.inf)])
        branches = [(~lost & (headroom < data.b.sum(axis=1)) & np.isfinite(self.hard_capacity[: data.K]), lost)]
        while branches:
            kept, lost = branches.pop()
            ceiling = np.where(kept, headroom / units, np.inf)
            self._face_lp.set_rows(floor, np.concatenate([room, ceiling]))
            if (y := self._face_lp.solve()) is None:
                continue
            undecided = (data.b @ y > headroom) & ~kept & ~lost
            if self.tolerable((lost | undecided)[None])[0]:
                return y
            chosen = np.arange(data.K) == np.argmax(np.where(undecided, data.q, -1))
            if self.tolerable((lost | chosen)[None])[0]:
                branches.append((kept, lost | chosen))
            branches.append((kept | chosen, lost))
        return None
