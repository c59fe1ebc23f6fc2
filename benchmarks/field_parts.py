"""csm-field-v2 with one part taken out, for the `parts` table of policies.py."""

from sdr_node.policies.field import CsmFieldV2, auction, harm, hearing, scaled, tenure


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


class _Unscaled(scaled.ScaledBeliefs):
    def refit(self):
        """The prior stays uniform, and the margins absolute."""


class _Independent(tenure.Dispersion):
    def compare(self, one, other):
        """Samples keep their full weight."""


class _Hopeful(tenure.Record):
    hope = 1.0


class _FixedPrice(auction.Auction):
    def learn(self, step, harmless):
        prices = list(self._prices)
        super().learn(step, harmless)
        self._prices = prices


class _Polite(auction.Auction):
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
NoScale = _with("beliefs", _Unscaled)
NoDispersion = _with("dispersion", _Independent)
NoRecord = _with("record", _Hopeful)
NoPrice = _with("_auction", _FixedPrice)
NoSilence = _with("_auction", _Polite)


class NoPushes(CsmFieldV2):
    def _gain_to_push(self):
        return None
