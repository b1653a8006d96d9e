"""How far the quadratic model is trusted, which follows from how its last promises turned out."""

from dataclasses import dataclass

# Damping is a share of the information, so 1 about halves a step.
NO_DAMPING = 1e-6  # less is dropped, so that the last steps are Newton's own
LIGHT_DAMPING = 1e-3
MODERATE_DAMPING = 0.5  # from here a small step may be the damping's doing, and not the likelihood's
HEAVY_DAMPING = 1.0
STUCK = 100.0  # only a corner of the likelihood calls for this much
FIRST_DAMPING = 0.003, 0.03  # after a shortened step: the first over its length, but at most the second

POOR, GOOD = 0.25, 0.6  # shares of a promised gain that came true
FIRST_KEEP, WARY_KEEP, LEAST_KEEP = 0.1, 0.3, 0.02


@dataclass
class Trust:
    damping: float = 0.0  # Levenberg and Marquardt's
    keep: float = FIRST_KEEP  # the share of the distance to a bound that a long step must leave

    def adapt(self, achieved: float, length: float) -> None:
        """After a step of this `length`, where 1 is the whole, which `achieved` a share of its promise."""
        if length < 1:
            least, most = FIRST_DAMPING
            self.damping, self.keep = max(4 * self.damping, min(least / length, most)), WARY_KEEP
        elif achieved < POOR:
            self.damping = max(2 * self.damping, LIGHT_DAMPING)
        elif achieved > GOOD:
            self.damping = self.damping / 5 if self.damping > NO_DAMPING else 0.0
            self.keep = self.keep**2 if self.keep > LEAST_KEEP else 0.0
