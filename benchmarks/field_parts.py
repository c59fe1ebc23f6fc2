"""csm-field-v2 with one part taken out, for the `parts` table of policies.py."""

from sdr_node.policies.field import CsmFieldV2, harm, hearing, scaled, scramble, tenure


class _Trusting(hearing.Hearing):
    def hear(self, step):
        self.forget_habits()
        super().hear(step)
        self.forecast = [each if step.looks(k) else 0.0 for k, each in enumerate(step.crowding)]

    def level(self, crowding):
        return crowding


class _Wary(harm.Harm):
    def _update(self):
        self.harmless = [0.0] * len(self.harmless)


class _Uniform(scaled.ScaledBeliefs):
    def refit(self):
        super().refit()
        self._failures = 0.0


class _Independent(tenure.Dispersion):
    def compare(self, one, other):
        """Samples keep their full weight."""


class _Polite(scramble.Scramble):
    is_among_strangers = False


def _with(attribute, kind):
    class Variant(CsmFieldV2):
        def __init__(self, channels, rng):
            super().__init__(channels, rng)
            getattr(self, attribute).__class__ = kind
            if kind is _Wary:
                self.harm._update()

    return Variant


NoHearing = _with("hearing", _Trusting)
NoHarm = _with("harm", _Wary)
NoPrior = _with("beliefs", _Uniform)
NoDispersion = _with("dispersion", _Independent)
NoSilence = _with("_scramble", _Polite)
