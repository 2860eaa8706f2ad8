"""Plain, dense versions of the equations, which share no code with the package."""

import attrs
import numpy as np
import qutip
from scipy.integrate import solve_ivp


@attrs.frozen
class Atoms:
    """The numbers in one realization's equations."""

    g: np.ndarray
    h: np.ndarray
    shift: np.ndarray
    detuning: float
    gamma: float
    kappa_bar: complex
    eta: complex

    @classmethod
    def of(cls, system, x=None):
        x = system.positions()[0] if x is None else x

        def at_atoms(value):
            return value(x) if callable(value) else np.full(x.shape, value)

        cavity, pump = system.cavity, system.pump
        modes = {"standing": np.sin(2 * np.pi * x), "ring": np.exp(2j * np.pi * x)}
        g = cavity.g0 * (cavity.mode(x) if callable(cavity.mode) else modes[cavity.mode])
        if system.lattice is not None and system.lattice.site_coupling is not None:
            g = g * system.lattice.site_coupling  # one atom on each site
        return cls(
            g=g.astype(complex),
            h=at_atoms(pump.transverse),
            shift=at_atoms(system.atom.shift),
            detuning=pump.frequency - system.atom.frequency,
            gamma=system.atom.gamma,
            kappa_bar=cavity.kappa - 1j * (pump.frequency - cavity.frequency),
            eta=pump.eta,
        )

    @property
    def rates(self):
        return self.gamma - 1j * (self.detuning - self.shift)

    def field(self, sigma):
        return 1j * (self.eta + self.g.conj() @ sigma) / self.kappa_bar

    def linear_matrix(self):
        """M in σ′ = −Mσ + drive."""
        return np.diag(self.rates) + np.outer(self.g, self.g.conj()) / self.kappa_bar

    def linear_steady_state(self):
        drive = 1j * (self.g * 1j * self.eta / self.kappa_bar + self.h)
        return np.linalg.solve(self.linear_matrix(), drive)

    def bloch(self, time, state):
        """The semiclassical equations for Re σ, Im σ and n, along the first axis."""
        real, imag, excited = np.split(state.T, 3, axis=-1)
        sigma, own = real + 1j * imag, abs(self.g) ** 2 / self.kappa_bar
        drive = self.g * self.field(sigma.T)[..., None] + self.h - 1j * own * sigma
        change = 1j * (1 - 2 * excited) * drive - (self.rates + own) * sigma
        pumping = 2 * (1j * drive * sigma.conj()).real - 2 * (self.gamma + own.real) * excited
        return np.concatenate([change.real, change.imag, pumping], axis=-1).T

    def bloch_jacobian(self, state):
        steps = np.eye(state.size) / 8  # central differences are exact for quadratic equations
        return 4 * (self.bloch(0, state[:, None] + steps) - self.bloch(0, state[:, None] - steps))

    def bloch_fields(self, times, **options):
        ground = np.zeros(3 * self.g.size)
        motion = solve_ivp(self.bloch, times[[0, -1]], ground, t_eval=times, **options).y
        real, imag, _ = np.split(motion, 3)
        return self.field(real + 1j * imag)

    def lowering(self):
        count = self.g.size
        return [qutip.expand_operator(qutip.destroy(2), [2] * count, j) for j in range(count)]

    def master_equation(self):
        """H without the axial pump, that pump's part of H, the collapse operators, and a."""
        sigma, response = self.lowering(), 1 / self.kappa_bar
        collective = sum(g.conjugate() * s for g, s in zip(self.g, sigma, strict=True))
        rest = response.imag * collective.dag() * collective
        for s, h, shift in zip(sigma, self.h, self.shift, strict=True):
            rest -= (self.detuning - shift) * s.dag() * s + h * s.dag() + np.conj(h) * s
        axial = -1j * self.eta * response * collective.dag()
        collapse = [np.sqrt(2 * response.real) * collective]
        collapse += [np.sqrt(2 * self.gamma) * s for s in sigma]
        return rest, axial + axial.dag(), collapse, 1j * response * (self.eta + collective)


def zeeman_equations(atoms, ground, excited, q=1):
    """d(ρ₁ … ρ_N)/dt in the mean field of a cavity with the polarization q; and its σ."""
    lower, upper = np.arange(-ground, ground + 1), np.arange(-excited, excited + 1)
    size = lower.size + upper.size
    decays = np.zeros((3, size, size))
    for a, m in enumerate(lower):
        for b, m_upper in enumerate(upper, start=lower.size):
            if abs(step := round(m_upper - m)) <= 1:
                decays[step + 1, a, b] = qutip.clebsch(ground, 1, excited, m, step, m_upper)
    sigma, is_excited = decays[q + 1], np.diag(1.0 * (np.arange(size) >= lower.size))
    own = (abs(atoms.g) ** 2 / atoms.kappa_bar)[:, None, None]
    fixed = -atoms.rates[:, None, None] * is_excited - own * (sigma.T @ sigma)

    def equations(time, state):
        rho = state.reshape(-1, size, size)
        dipoles = np.einsum("ab,jba->j", sigma, rho)
        drive = (atoms.g * atoms.field(dipoles) - 1j * own[:, 0, 0] * dipoles)[:, None, None]
        drift = fixed + 1j * (drive * sigma.T + drive.conj() * sigma)
        jumps = 2 * atoms.gamma * sum(each @ rho @ each.T for each in decays)
        jumps = jumps + 2 * own.real * (sigma @ rho @ sigma.T)
        return (drift @ rho + rho @ drift.conj().swapaxes(1, 2) + jumps).ravel()

    return equations, sigma
