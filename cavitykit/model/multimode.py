"""A cavity with several modes."""

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.light import Cavity, as_polarization, spherical_components
from cavitykit.support.checks import as_array, as_complex, as_instance, as_real, checked
from cavitykit.support.labelled import Labelled, as_labelled
from cavitykit.support.messages import parameter_suggestion, show
from cavitykit.support.names import flat_fields, replaced

MAX_MODES = 32

_COMMON = tuple(attrs.fields_dict(Cavity))  # the names that set a field of every mode


def _as_modes(value: Any, name: str) -> Labelled:
    check = functools.partial(as_instance, kind=Cavity, example="Cavity(g0=1, kappa=1)")
    modes = as_labelled(value, name, check)
    if not 1 <= len(modes) <= MAX_MODES:
        raise ValueError(f"{name} has {len(modes)} modes. Give between 1 and {MAX_MODES}.")
    if taken := [label for label in modes if label in (*_COMMON, "modes", "mixing")]:
        raise ValueError(f"{name} has the label {taken[0]!r}, which names a field. Choose another.")
    return modes


@attrs.frozen
class Multimode:
    """Several modes that the same atoms couple to, for ``System(cavity=...)``.

    Variables of the light gain the dimension ``cavity_mode``. The flat name ``cavity_x_g0`` sets
    the mode labelled ``x``, and ``cavity_g0`` sets all. ``cavity_mixing_x_y`` sets one element of
    ``mixing``, and its mirror image. Two modes also have ``cavity_backscatter`` and
    ``cavity_splitting``, which mean what they do in :meth:`ring` and :meth:`polarized`.

    Parameters
    ----------
    modes
        Maps up to 32 labels to :class:`Cavity` objects.
    mixing
        A Hermitian matrix in the order of the modes, which adds −Σ mixing[m, n] aₘ†aₙ to H.

    Examples
    --------
    >>> list(Multimode.ring(g0=1.0, kappa=2.0).modes)
    ['forward', 'backward']
    """

    modes: Mapping[str, Cavity] = checked(_as_modes)
    mixing: ArrayLike | None = checked(as_array, None, ndim=(2,), real=False)

    def __attrs_post_init__(self) -> None:
        if self.mixing is None:
            return
        mixing, count = np.asarray(self.mixing), len(self.modes)
        if mixing.shape != (count, count):
            raise ValueError(
                f"Multimode.mixing has the shape {mixing.shape}, but there are {count} modes. Give "
                "it a row and a column for each."
            )
        if abs(mixing - mixing.conj().T).max() > 1e-12 * abs(mixing).max():
            raise ValueError(
                f"Multimode.mixing is not Hermitian: got {show(mixing)}. Make mixing[n, m] the "
                "conjugate of mixing[m, n], and put losses in each mode's kappa."
            )

    @classmethod
    def ring(
        cls, g0: float, kappa: float, frequency: float = 0.0, backscatter: complex = 0.0
    ) -> "Multimode":
        """The running waves ``forward``, exp 2πix, and ``backward``, which the mirrors may mix."""
        forward = Cavity(g0, kappa, frequency, "ring")
        mixed = as_complex(backscatter, "backscatter")
        modes = {"forward": forward, "backward": attrs.evolve(forward, mode="backward")}
        return cls(modes, np.array([[0, mixed], [np.conj(mixed), 0]]) if mixed else None)

    @classmethod
    def polarized(
        cls, cavity: Cavity, polarizations: Sequence[str] = ("x", "y"), splitting: float = 0.0
    ) -> "Multimode":
        """One spatial mode in two polarizations, which label it.

        The second lies ``splitting`` above the first, with the cavity's frequency midway. That is
        kept in ``mixing``, so it stays as ``cavity_frequency`` is swept.
        """
        as_instance(cavity, "cavity", Cavity, "Cavity(g0=1, kappa=1)")
        is_pair = isinstance(polarizations, list | tuple) and len(polarizations) == 2
        if not (is_pair and all(isinstance(each, str) for each in polarizations)):
            raise TypeError(f"polarizations must be two names, but got {show(polarizations)}.")
        for each in polarizations:
            as_polarization(each, "name in polarizations")
        modes = {each: attrs.evolve(cavity, polarization=each) for each in polarizations}
        if abs(np.vdot(*map(spherical_components, polarizations))) > 1e-12:
            raise ValueError(
                f"polarizations={show(polarizations)} are not orthogonal. Pass ('x', 'y') or "
                "('sigma+', 'sigma-'), say."
            )
        half = as_real(splitting, "splitting") / 2
        return cls(modes, np.diag([half, -half]) if half else None)

    def _children(self) -> dict[str, Any]:
        first = next(iter(self.modes.values()))
        common = [name for name in _COMMON if name != "mode"]  # cavity_mode is a dimension here
        children = {**self.modes, "mixing": self.mixing, **{k: getattr(first, k) for k in common}}
        matrix = self._matrix(self.mixing)
        for name, (m, n) in self._elements.items():
            value = matrix[0, 0] - matrix[1, 1] if name == "splitting" else matrix[m, n]
            children[name] = complex(value) if value.imag else float(value.real)
        return children

    @functools.cached_property
    def _elements(self) -> dict[str, tuple[int, int]]:
        """The names for parts of ``mixing``, each with its place. A mode's own names come first."""
        labels = list(self.modes)
        names = {"backscatter": (0, 1), "splitting": (0, 0)} if len(labels) == 2 else {}
        for m, n in itertools.combinations_with_replacement(range(len(labels)), 2):
            names[f"mixing_{labels[m]}_{labels[n]}"] = m, n
        return {k: v for k, v in names.items() if k not in labels and self._owner(k) is None}

    def _matrix(self, mixing: Any) -> np.ndarray:
        return (
            np.zeros((len(self.modes),) * 2, complex)
            if mixing is None
            else np.array(mixing, complex)
        )

    def _remixed(self, mixing: Any, changes: Mapping[str, Any], prefix: str) -> Any:
        """``mixing`` with some of its elements set."""
        if not (names := [name for name in self._elements if name in changes]):
            return mixing
        matrix = self._matrix(Multimode(self.modes, mixing).mixing)
        for name in names:
            m, n = self._elements[name]
            value = (as_real if m == n else as_complex)(changes[name], prefix + name)
            if name == "splitting":
                matrix[[0, 1], [0, 1]] = matrix.trace() / 2 + np.array([value, -value]) / 2
            else:
                matrix[m, n], matrix[n, m] = value, np.conj(value)
        return matrix if matrix.imag.any() else matrix.real

    def _owner(self, name: str) -> str | None:
        """The label of the mode whose field a name sets, if it is that of one mode."""
        labels = [label for label in self.modes if name.startswith(f"{label}_")]
        return None if name in _COMMON else max(labels, key=len, default=None)

    def _replaced(self, changes: Mapping[str, Any], prefix: str) -> "Multimode":
        """A mode's own name wins over one for all."""
        own: dict[str, dict[str, Any]] = {label: {} for label in self.modes}
        common, modes = {}, {k: changes.get(k, mode) for k, mode in self.modes.items()}
        for name, value in changes.items():
            if (label := self._owner(name)) is not None:
                own[label][name.removeprefix(f"{label}_")] = value
            elif name.startswith(_COMMON):
                common[name] = value
            elif name not in (*modes, "mixing", *self._elements):
                known = [each for each, _ in flat_fields(self, prefix)]
                raise ValueError(
                    f"Unknown name {prefix + name!r}. {parameter_suggestion(prefix + name, known)}"
                )
        modes = {
            k: replaced(mode, common | own[k], f"{prefix}{k}_")
            for k, mode in _as_modes(modes, "modes").items()
        }
        return Multimode(modes, self._remixed(changes.get("mixing", self.mixing), changes, prefix))


def overridden(cavity: Cavity | Multimode, names: Collection[str]) -> dict[str, str]:
    """Each name of a single mode among ``names``, with the name for all modes that it beats.

    Two such names must be set together, as setting the one for all afterwards undoes the other.

    >>> overridden(Multimode.ring(1, 1), ["cavity_kappa", "cavity_forward_kappa", "cavity_g0"])
    {'cavity_forward_kappa': 'cavity_kappa'}
    """
    pairs = {}
    for name in names if isinstance(cavity, Multimode) else ():
        label = cavity._owner(name.removeprefix("cavity_"))  # type: ignore[union-attr]
        if name.startswith("cavity_") and label is not None:
            pairs[name] = "cavity_" + name.removeprefix(f"cavity_{label}_")
    return {own: common for own, common in pairs.items() if common in names}
