"""Which curves are there?"""

from service.schemas.analyses import ModelInfo, ModelsResponse, ParameterInfo
from service.stats.curves.builtin import FAMILIES


def models() -> ModelsResponse:
    return ModelsResponse(
        models=[
            ModelInfo(
                name=family.name,
                title=family.title,
                formula=family.formula,
                parameters=list(family.parameters),
                constants=dict(family.constants),
                default_bounds={
                    name: ParameterInfo(
                        lower=ends.lower,
                        upper=ends.upper,
                        times_largest_dose=ends.in_dose_units,
                        follows_doses=ends.follows_doses,
                    )
                    for name, ends in family.bounds.items()
                },
            )
            for family in FAMILIES.values()
        ]
    )
