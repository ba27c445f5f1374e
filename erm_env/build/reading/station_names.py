"""Which depot a name means, however people write it."""

import difflib
import re
from collections.abc import Sequence

from erm_env.build.reading.names import words

# Words that any station's name may carry or lack
GENERIC = r"\b(fire|ambulance|station|depot|base|no|number)\b|\b(station|stn|sta|st)(?= ?\d)"


def plain_name(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", words(re.sub(r"(?<=\d)\.0+$", "", name)))


def own_name(name: str) -> str:
    """What tells it from other stations: 5 of 'Station 05', and acton of 'Acton Fire Station'."""
    return re.sub(GENERIC, "", plain_name(name)).replace(" ", "")


def depots_named(name: str, depot_names: Sequence[str]) -> list[str]:
    """The depots that fit the name best. It is ambiguous if they are several."""
    depots, plain = list(dict.fromkeys(depot_names)), plain_name(name)
    if name in depots:
        return [name]
    found = [each for each in depots if plain_name(each).replace(" ", "") == plain.replace(" ", "")]
    depots = [each for each in depots if not re.fullmatch(r"row \d+", each)]  # those have no name
    if not found and len(numbers := re.findall(r"\d+", plain)) == 1:  # 5 for Station 5
        named = (each for each in depots if numbers[0] in (plain, plain_name(each)))
        found = [each for each in named if re.findall(r"\d+", plain_name(each)) == numbers]
    if not found and (own := own_name(name)):
        found = [each for each in depots if own_name(each) == own]
    return found


def nearest_names(name: str, depot_names: Sequence[str], count: int = 3) -> list[str]:
    lower = {depot.casefold(): depot for depot in depot_names}
    alike = difflib.get_close_matches(name.casefold(), lower, count, 0)
    return depots_named(name, depot_names) or [lower[each] for each in alike]
