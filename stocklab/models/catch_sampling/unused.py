"""What a catch-sampling model was given and does not use."""

from collections.abc import Iterator

from stocklab.data.series import listed
from stocklab.models.catch_sampling.layout import Layout
from stocklab.models.catch_sampling.tables import ALIASES, FACTORS


def unused(layout: Layout, rare_ages: float) -> Iterator[str]:
    """Word a warning for each column, table or setting that looks meant to count, and does not."""
    fish, hauls, landings, neighbours = layout.data
    structure = layout.structure
    if "stock" in fish and fish["stock"].nunique() > 1 and structure.n_stocks == 1:
        yield (
            f"The fish are of stocks {listed(fish['stock'].dropna().unique())}, but are fitted as one. Give "
            "stocks= to tell them apart, or drop the column 'stock'."
        )
    for column in (c for c in (*FACTORS, *ALIASES) if c in fish and fish[c].nunique() > 1):
        if ALIASES.get(column, column) not in hauls:
            yield (
                f"The fish table's column {column!r} is not used: factors are read from the hauls and the "
                "landings. Give it to both of those, or drop it."
            )
    spare, cells = {*FACTORS} - {"year", *structure.factors}, structure.cell_of(landings).nunique()
    for column in hauls.columns.intersection(landings.columns).difference(FACTORS):
        divides = len(landings.drop_duplicates([*structure.factors, column])) > cells
        if divides and hauls[column].isin(landings[column]).any() and (spare or column in ALIASES):
            yield (
                f"The hauls and the landings share the column {column!r}, but the model pools over it: a "
                f"factor must be called one of {listed(FACTORS)}. Rename it, or drop it from the hauls."
            )
    if neighbours is not None and not structure.uses("region"):
        yield "The neighbours are not used, since no term is 'region'. Add that term, or say neighbours=None."
    if rare_ages and not layout.adjustment:
        yield "rare_ages is not used, since no haul had all its fish aged. Leave it out."
