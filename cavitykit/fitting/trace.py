"""One of the data sets of a joint fit."""

from collections.abc import Mapping
from typing import Any

import attrs

from cavitykit.fitting.instrument import Instrument
from cavitykit.support.checks import as_instance, checked
from cavitykit.system import System


@attrs.frozen(eq=False)
class Trace:
    """One trace of a joint :func:`fit`, with its own settings. Those left out are the call's.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = pd.Series([90, 12, 85], pd.Index([-1.0, 0.0, 1.0], name="delay"))
    >>> Trace(counts, variable="g2", sigma="poisson").variable
    'g2'
    """

    data: Any
    variable: str | None = checked(as_instance, None, kind=str, example="'reflection'")
    sigma: Any = None
    system: System | None = checked(as_instance, None, kind=System, example="System(...)")
    instrument: Instrument | None = checked(
        as_instance, None, kind=Instrument, example="Instrument()"
    )
    arguments: Mapping[str, Any] | None = checked(
        as_instance, None, kind=Mapping, example="{'initial': 'steady'}"
    )
