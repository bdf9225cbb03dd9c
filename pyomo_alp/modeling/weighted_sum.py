"""The transformation that lets any solver take a cDSP of one priority level."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import Objective
from pyomo.core.base.transformation import Transformation, TransformationFactory
from pyomo.core.expr.compare import compare_expressions

from pyomo_alp.errors import ModelError
from pyomo_alp.modeling.goal import GoalData, active_goals

_NAME = "weighted_deviation"


@TransformationFactory.register("alp.weighted_sum", doc="Add the goals' deviation function as an Objective.")
class WeightedSum(Transformation):
    """Add the Objective `weighted_deviation`: the sum of each goal's weight times its penalised deviations."""

    def _apply_to(self, model: BlockData, **keywords: Any) -> None:
        if keywords:
            raise ModelError(f"alp.weighted_sum takes no options. Leave out {', '.join(keywords)}.")
        goals = list(active_goals(model))
        if not goals:
            raise ModelError(f"Model {model.name!r} has no active Goal for alp.weighted_sum to add up.")
        first = {goal.priority: goal for goal in reversed(goals)}
        levels = [f"{first[priority].name!r} has priority {priority}" for priority in sorted(first)]
        levels += [f"the Objective {o.name!r} comes last" for o in model.component_data_objects(Objective, active=True)]
        if len(levels) > 1:
            raise ModelError(
                f"alp.weighted_sum takes one priority level, but {' and '.join(levels)}. "
                "Give the goals one priority and deactivate any Objective, or solve the model with alp."
            )
        model.add_component(unique_component_name(model, _NAME), Objective(expr=_total(goals)))


def _total(goals: Sequence[GoalData]) -> Any:
    return sum(goal.weight * goal.deviation for goal in goals)


def repeats_the_goals(objective: Any, goals: Sequence[GoalData]) -> bool:
    """Whether this is the transformation's Objective, and still says just what the goals say."""
    return (
        objective.local_name.startswith(_NAME)
        and objective.is_minimizing()
        and len({goal.priority for goal in goals}) == 1
        and compare_expressions(objective.expr, _total(goals))
    )
